"""Agents who choose rules by their endorsements, and an economy of such enterprises.

After S. Moss and E.-M. Sent, chapter 5 of Hughes Hallett and McAdam, eds. (1999), Analyses in
Macroeconomic Modelling, Kluwer. The names in `__all__` are public.
"""

from macrodiff.agents.endorsements import Endorsements, retrieval_odds
from macrodiff.agents.runs import Economies, enterprises

__all__ = ["Economies", "Endorsements", "enterprises", "retrieval_odds"]
