"""From records on a few floors to the motion of all. `docs/earthquakes.md` derives it.

    given_modes     the modes to start from, in one form
    ensemble        draws from the engine's posterior, each a sum of damped modes
    conditioning    their scatter as a kernel at each frequency, and the gain that follows
    signals         records as spectra, and the filter that turns them into displacements
    estimator       the gain applied to the records, and draws of what it misses
    motion          what users hold
    linearity       whether the building softened
    respond         all of the above, with its warnings
    demands         the peaks that an owner asks for; `figures` draws them
    validation      each floor predicted from the others

A freedom is one component of one station. Time and frequency are the last axis, as transforms like.
"""
