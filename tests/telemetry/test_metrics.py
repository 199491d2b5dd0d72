from prometheus_client.parser import text_string_to_metric_families

from broker.telemetry import Ledger, Metrics

PORTIERS_SERIES = """
    http_connections http_requests http_response_status{code="1xx"} http_response_status{code="5xx"}
    auth_limited auth_requests auth_webfinger_duration_sum auth_email_requests
    auth_email_send_duration_count auth_email_send_duration_bucket{le="1"} auth_email_completed
    auth_email_code_incorrect auth_oidc_requests{rel="portier"} auth_oidc_requests{rel="google"}
    auth_oidc_fetch_config_duration_count auth_oidc_fetch_jwks_duration_bucket{le="+Inf"}
    auth_oidc_completed domain_validation_error{reason="invalid_name"}
    domain_validation_error{reason="blocked"} domain_validation_error{reason="null_mx"}
    domain_validation_error{reason="no_servers"} domain_validation_error{reason="no_public_ips"}
"""


def series(metrics):
    lines = metrics.render().decode().splitlines()
    pairs = (line.rpartition(" ") for line in lines if not line.startswith("#"))
    return {name: float(value) for name, _, value in pairs}


def test_portiers_series_exist_from_the_start_under_their_exact_names():
    assert {f"portier_{name}" for name in PORTIERS_SERIES.split()} <= series(Metrics()).keys()


def test_prometheus_reads_a_cumulative_histogram():
    metrics = Metrics()
    for seconds in (0.005, 0.3, 60):
        metrics.auth_email_send_duration.observe(seconds)

    families = {
        each.name: each for each in text_string_to_metric_families(metrics.render().decode())
    }

    values = [sample.value for sample in families["portier_auth_email_send_duration"].samples]
    assert values == [1] * 6 + [2] * 5 + [3, 60.305, 3]


def test_workers_add_up_and_a_replacement_keeps_counts_but_not_gauges():
    ledger = Ledger(2)
    first, second = Metrics(ledger, 0), Metrics(ledger, 1)
    first.refusals.labels("forged").inc()
    second.refusals.labels("expired").inc()
    second.refusals.labels("forged").inc()
    first.held_polls.inc()
    second.held_polls.inc(5)

    Metrics(ledger, 1).refusals.labels("forged").inc()

    assert series(first)['broker_refusals_total{reason="forged"}'] == 3
    assert series(first)['broker_refusals_total{reason="expired"}'] == 1
    assert series(first)["broker_held_polls"] == 1


def test_labels_hold_no_address_and_are_bounded():
    metrics = Metrics()
    for value in ["alice@example.com", "192.0.2.1", "2001:db8::1", 'a"\n']:
        metrics.proofs.labels(value).inc()
    for number in range(500):
        metrics.refusals.labels(f"reason{number}").inc()

    refusals = [value for name, value in series(metrics).items() if "refusals" in name]
    assert series(metrics)['broker_proofs_total{method="other"}'] == 4
    assert (len(refusals), sum(refusals)) == (101, 500)
