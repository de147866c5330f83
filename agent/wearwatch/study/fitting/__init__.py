"""From recorded lives to a plant file: checking the data, choosing a model, writing it down."""

from wearwatch.study.fitting.known import Known
from wearwatch.study.fitting.plant_text import plant_text
from wearwatch.study.fitting.proposal import Proposal, propose

__all__ = ["Known", "Proposal", "plant_text", "propose"]
