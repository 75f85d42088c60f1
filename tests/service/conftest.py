import pytest


@pytest.fixture
def sensor(site):
    return site.producer("sensor")


@pytest.fixture
def alice(site):
    return site.consumer("alice", "site:pisa, clearance = 3")


@pytest.fixture
def bob(site):
    return site.consumer("bob", "site:pisa, clearance = 1")
