"""Injected faults."""

import pytest
from faults import FAULTS

from pcbsde_verify import certify
from pcbsde_verify.measure import built_in, perturbation


@pytest.fixture
def fresh_engines():
    """Engines are kept between certificates, and must not carry a fault in or out."""
    caches = (built_in.built_in_testbed, perturbation._setting)
    for cache in caches:
        cache.cache_clear()
    yield
    for cache in caches:
        cache.cache_clear()


@pytest.mark.parametrize("name", FAULTS)
def test_fault_is_caught(name, fresh_engines, monkeypatch, evidence):
    """Sound coefficients on a faulty solver are rejected."""
    inject, scheme, expected = FAULTS[name]
    inject(monkeypatch)
    certificate = certify(scheme)
    failed = [key for key, check in certificate.checks.items() if check["status"] == "fail"]
    evidence.detail(
        f"{certificate.data['name']}, caught by {', '.join(failed).replace('_', ' ') or 'no check'}"
    )
    assert certificate.verdict == "rejected", certificate.reason
    assert set(failed) == expected
