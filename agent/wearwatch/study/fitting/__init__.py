"""From recorded lives to a plant file: checking the data, choosing a model, writing it down."""

from wearwatch.study.fitting.plant_text import plant_text
from wearwatch.study.fitting.proposal import Known, Proposal, propose

__all__ = ["Known", "Proposal", "plant_text", "propose"]
