import signal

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

# Under nohup or `&`, the tests' processes would inherit "ignore". They do not inherit a handler.
for number in (signal.SIGHUP, signal.SIGINT):
    if signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, lambda *_: None)
