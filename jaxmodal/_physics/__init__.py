"""The engine: a posterior over stiffness and shapes, for any physics. `docs/physics.md` derives it.

A measured mode is a scaled mode of an uncertain structure, plus a smooth discrepancy, plus noise.

    prior                 a prior as data; `physics` makes one of a user's function, `priors` ours
    space, axes, frame    the nodes and axes on which shapes live, and the discrepancy there
    modes                 the modes of one structure, and their derivatives by z
    observation           one realisation, whitened
    pairing               which mode of a structure each measured one is
    laplace, frequencies  the evidence and the Gaussian posterior of one `explanation`
    sampling, stepping    the two searches for explanations: in a bank, or by Gauss-Newton
    mixture               their average, and draws from it
    engine                all of the above, for one realisation
    posterior, pure       what users hold and call; `storage` saves the first
"""
