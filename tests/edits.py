"""Mistakes that a person can make when editing a stored JSON record."""


def wrong_edits(record, within=(), optional=()):
    """Each field's name, with a copy of the record in which it is missing or has a value of another type.

    The fields named in `within` hold a record, or a list of them, whose own fields are edited too. Those
    named in `optional` may be missing.
    """
    for name, value in record.items():
        if name not in optional:
            yield name, {key: item for key, item in record.items() if key != name}
        for wrong in ("66%", 1.5, True, [[1]], {"x": [1]}):
            if not _could_be(value, wrong):
                yield name, record | {name: wrong}
        if name in within and value:
            listed = isinstance(value, list)
            for field, edited in wrong_edits(value[0] if listed else value):
                yield field, record | {name: [edited] if listed else edited}


def _could_be(value, other):
    if isinstance(value, list):
        return False  # No stored list holds lists.
    if value is None:  # An absent number or text.
        return type(other) in (float, str)
    return type(value) is type(other)
