from hypothesis import HealthCheck, settings

pytest_plugins = [
    "tests.support.broker",
    "tests.support.browser",
    "tests.support.echo",
    "tests.support.forward_proxy",
    "tests.support.reverse_proxies",
    "tests.support.skips",
    "tests.support.smtp",
    "tests.support.oauth_mail",  # After smtp, which it imports.
]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")
