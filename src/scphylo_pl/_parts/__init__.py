"""The parts that figures share: axes, branches, bars, colours and legends."""
