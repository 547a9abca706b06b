"""The engine: a posterior over stiffness and shapes, for any physics. `docs/physics.md` derives it.

A measured mode is a scaled mode of an uncertain structure, plus a smooth discrepancy, plus noise.

    prior, space      a prior as data, and the nodes on which its shapes live
    modes             the modes of one structure, and their derivatives by z
    observation       one realisation, whitened
    pairing           which mode of a structure each measured one is
    laplace           the evidence and the Gaussian posterior of one explanation, with `frequencies`
    search            which explanations deserve that: sampled, or adapted by Gauss-Newton
    mixture           their average, and draws from it
    engine            all of the above, for one realisation
    posterior, pure   what users hold and call; `physics` and `priors` are what they bring
"""
