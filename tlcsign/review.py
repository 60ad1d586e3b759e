"""Holds a sign's design against its datasheets."""

import logging

from nodes.chips.review import Review
from pipeline.errors import SignError
from tlcsign.config import Config
from tlcsign.validation import Place

log = logging.getLogger(__name__)


def approve(config: Config) -> None:
    """Refuse a design that breaks a limit, and log what only deserves a warning."""
    for name, driver in config.drivers.items():
        review = Review()
        driver.review(review)
        place = Place(config.path).at("panels", name)
        if review.errors:
            raise SignError("\n".join(f"{place.at(e.key)}: {e.message}" for e in review.errors))
        for problem in review.problems:
            log.warning("%s: %s", place.at(problem.key), problem.message)
