"""Models shaped like real structures, each with a reference failure probability."""

from verification.structures import given, nonlinear, others

STRUCTURES = given.STRUCTURES | nonlinear.STRUCTURES | others.STRUCTURES
GIVEN, NONLINEAR, OTHERS = (tuple(group.STRUCTURES) for group in (given, nonlinear, others))
