import operator
import random
from datetime import date, timedelta

import pytest

from seabrew.errors import InvalidData, PolicyError
from seabrew.policy import MAX_LEAVES, MAX_NUMBER, Attributes, Policy, labels

OPERATORS = {"=": operator.eq, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def test_a_list_is_the_same_however_it_is_written():
    listed = Attributes.parse(["Role = Admin", "n==03", '"Cold, Store"', "b", "B"])
    typed = Attributes.parse('\ufeffb,, "cold, store" ,role: admin\r\nn = 3,')
    assert listed == typed == Attributes.parse(typed.text) == Attributes.from_bytes(typed.to_bytes())
    assert hash(listed) == hash(typed)
    assert typed.items == ('"cold, store"', "b", "n = 3", "role:admin")


@pytest.mark.parametrize("nothing", ["", " , ", [], [""], iter(())])
def test_a_list_may_be_empty(nothing):
    attributes = Attributes.parse(nothing)
    assert (attributes.text, attributes.items, attributes.labels) == ("", (), ())


def test_only_adding_keeps_the_old_list_included():
    old = Attributes.parse("a, n = 3")
    assert Attributes.parse("a, b, n = 3, m = 1").includes(old)
    assert old.includes(old)
    for changed in ("a", "a, n = 4", "a, n:3", "b, n = 3"):
        assert not Attributes.parse(changed).includes(old)


@pytest.mark.parametrize(
    ("text", "position", "cause"),
    [
        ("a, b c", 5, "commas between"),
        ("a and b", 2, "commas between"),
        ("a, or", 3, "double quotes"),
        ("a,  n >= 3", 4, "Only a policy"),
        ("n = 1, n = 2", 7, "one value"),
        ("n = 1, n = 2027-01-01", 7, "one value"),
        ("n = 1,000", 5, "without commas"),
        ('a, "b, c', 3, "never closed"),
        ("a; b", 1, "';'"),
        ("a, n =", 6, "missing after"),
    ],
)
def test_a_bad_list_is_refused_with_the_place_and_the_cause(text, position, cause):
    with pytest.raises(PolicyError, match=f"At character {position + 1}: .*{cause}") as caught:
        Attributes.parse(text)
    assert caught.value.position == position


@pytest.mark.parametrize("wrong", [None, 3, b"a", ["a", None], {"n": 3}])
def test_what_is_not_text_is_refused(wrong):
    for kind in (Attributes, Policy):
        with pytest.raises(PolicyError, match="must be text"):
            kind.parse(wrong)


def test_the_limit_counts_labels_after_numbers_are_expanded():
    assert len(Attributes.parse(f"a{i}" for i in range(MAX_LEAVES)).labels) == MAX_LEAVES
    for too_many in ([f"a{i}" for i in range(MAX_LEAVES + 1)], [f"n{i} = {MAX_NUMBER}" for i in range(17)]):
        with pytest.raises(PolicyError, match="at most 1,024"):
            Attributes.parse(too_many)


@pytest.mark.parametrize("raw", [b"b\0a\0", b"a\0a\0", b"A\0", b"\2\4\0\0\0\3n\0", b"\1\0\1\0\2a\0b\0"])
def test_a_list_has_one_encoding(raw):
    with pytest.raises(InvalidData):
        Attributes.from_bytes(raw)


def numbers():
    rng = random.Random(2)
    edges = [2**bit + step for bit in (6, 16, 31) for step in (-1, 0, 1)]
    return [*range(35), *edges, MAX_NUMBER - 1, MAX_NUMBER, *(rng.getrandbits(32) for _ in range(20))]


def dates():
    starts = (date.min, date(1969, 12, 30), date(2027, 1, 30), date.fromordinal(2**21), date(9999, 12, 28))
    return [start + timedelta(days) for start in starts for days in range(4)]


@pytest.mark.parametrize("values", [numbers(), dates()], ids=["numbers", "dates"])
@pytest.mark.parametrize("sign", OPERATORS)
def test_a_key_shares_one_label_with_a_comparison_exactly_when_it_is_true(values, sign):
    held = {value: set(labels.for_value("n", value)) for value in values}
    for bound in values:
        leaves = labels.for_comparison("n", sign, bound)
        for value in values:
            assert len(held[value].intersection(leaves)) == OPERATORS[sign](value, bound), (value, bound)


def test_names_numbers_and_dates_never_share_a_label():
    kinds = ["n, n:0, n:5", "n = 0", "n = 0001-01-01", "m = 0"]
    found = [label for text in kinds for label in Attributes.parse(text).labels]
    assert len(set(found)) == len(found)
    assert not Policy.parse("n >= 0").satisfied_by("n = 2027-01-01")
    assert not Policy.parse("n >= 0001-01-01").satisfied_by("n = 5")


@pytest.mark.parametrize(
    ("text", "leaves"),
    [("n = 4000000000", 1), ("n >= 3", 2), ("n < 10", 5), ("d >= 2027-01-31", 12), ("n < 4294967295", 63)],
)
def test_comparisons_stay_small(text, leaves):
    assert Policy.parse(text).leaf_count == leaves
