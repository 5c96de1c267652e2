"""Slots for the policies that do not divide a review into shares."""


def slots_to_empty(backlog: int, rate: int) -> int:
    return (backlog + rate - 1) // rate if rate > 0 else 0


def slots_of_colour(colour: int, colours: int, slot: int, length: int) -> int:
    slots = 0
    for offset in range((colour - slot) % colours, length, colours):
        slots |= 1 << offset
    return slots
