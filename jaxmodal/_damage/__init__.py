"""Where stiffness was lost between two surveys. `docs/damage.md` derives it.

surveys       both surveys, checked, at the same sensors and with their modes matched
signatures    what each storey's loss would change, by draws from the first survey's posterior
hypotheses    the evidence for each loss, and for the changes that are none
locate        all of the above, with its warnings
result        what users hold
"""
