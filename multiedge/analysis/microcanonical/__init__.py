"""The microcanonical ensemble, in which every constraint holds exactly: counted, enumerated or approximated."""

from multiedge.analysis.microcanonical.closed_form import Microcanonical
from multiedge.analysis.microcanonical.enumeration import Enumeration
from multiedge.analysis.microcanonical.gaussian import GaussianCorrection

__all__ = ["Enumeration", "GaussianCorrection", "Microcanonical"]
