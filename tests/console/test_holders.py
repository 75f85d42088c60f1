from hypothesis import given, settings
from hypothesis import strategies as st

from authority.insight.holders import Holders, items_of
from seabrew.policy import Attributes, Policy

NAMES = ["a", "b", "line:3", "é", '"x, y"', '"n = 3"', '"and"', '"q\\", r"']
NUMERIC = ["n", '"m = 1"']
VALUES = ["1", "3", "70000", "2027-01-31", "2030-05-01"]

attribute_lists = st.builds(
    lambda names, values: Attributes.parse(
        [*names, *(f"{name} = {value}" for name, value in values.items())]
    ),
    st.lists(st.sampled_from(NAMES)),
    st.dictionaries(st.sampled_from(NUMERIC), st.sampled_from(VALUES)),
)
comparisons = st.tuples(*map(st.sampled_from, (NUMERIC, ["=", "<", "<=", ">", ">="], VALUES))).map(" ".join)
policies = st.recursive(
    st.sampled_from(NAMES) | comparisons,
    lambda inner: st.lists(inner, min_size=2, max_size=5).flatmap(
        lambda parts: st.integers(1, len(parts)).map(lambda k: f"{k} of ({', '.join(parts)})")
    ),
    max_leaves=10,
).map(Policy.parse)


@settings(max_examples=80)
@given(st.lists(attribute_lists, max_size=12), policies)
def test_the_index_judges_a_fleet_as_the_policy_judges_each_device(fleet, policy):
    able = Holders([held.text for held in fleet]).satisfying(policy.root)
    assert able == sum(policy.satisfied_by(held) << place for place, held in enumerate(fleet))


@given(attribute_lists)
def test_canonical_text_splits_into_the_parsers_items(held):
    assert tuple(items_of(held.text)) == held.items
