"""A Django site as its manual sets one up behind a proxy. Run it with a folder and a port."""

import sys
from pathlib import Path

import django
from django.conf import settings
from django.core.management import call_command
from django.http import HttpResponse
from django.urls import path

urlpatterns = [path("<path:_>", lambda request, _: HttpResponse(str(request.user)))]

if __name__ == "__main__":
    import uvicorn
    from django.core.asgi import get_asgi_application

    folder, port = sys.argv[1:]
    settings.configure(
        SECRET_KEY="only for this test",
        ALLOWED_HOSTS=["wiki.test"],
        ROOT_URLCONF="__main__",
        DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": Path(folder, "db")}},
        INSTALLED_APPS=[f"django.contrib.{app}" for app in ("auth", "contenttypes", "sessions")],
        MIDDLEWARE=[
            "django.contrib.sessions.middleware.SessionMiddleware",
            "django.contrib.auth.middleware.AuthenticationMiddleware",
            "django.contrib.auth.middleware.RemoteUserMiddleware",
        ],
        AUTHENTICATION_BACKENDS=["django.contrib.auth.backends.RemoteUserBackend"],
    )
    django.setup()
    call_command("migrate", verbosity=0)
    uvicorn.run(get_asgi_application(), port=int(port), lifespan="off", access_log=False)
