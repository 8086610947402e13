"""A Django project, with every statement cached.  See scripts/check-clients."""

import decimal
import os
import secrets
import time
import unittest
from collections.abc import Callable

import django
from django.apps import apps
from django.conf import settings
from django.core.management import call_command
from django.db import connection, transaction
from django.db.models import F, Sum
from django.test import Client

CONTRIB = "django.contrib."


def configure() -> None:
    processors = ["auth.context_processors.auth", "messages.context_processors.messages"]
    middleware = [
        "sessions.middleware.SessionMiddleware",
        "auth.middleware.AuthenticationMiddleware",
        "messages.middleware.MessageMiddleware",
    ]
    settings.configure(
        SECRET_KEY=secrets.token_hex(),
        ALLOWED_HOSTS=["testserver"],
        ROOT_URLCONF="shop.urls",
        STATIC_URL="/static/",
        DEFAULT_AUTO_FIELD="django.db.models.AutoField",
        DATABASES={
            "default": {"ENGINE": "django.db.backends.postgresql", "NAME": os.environ["PGDATABASE"]}
        },
        INSTALLED_APPS=[
            CONTRIB + name for name in ("admin", "auth", "contenttypes", "sessions", "messages")
        ]
        + ["shop"],
        MIDDLEWARE=[CONTRIB + name for name in middleware],
        TEMPLATES=[
            {
                "BACKEND": "django.template.backends.django.DjangoTemplates",
                "APP_DIRS": True,
                "OPTIONS": {"context_processors": [CONTRIB + name for name in processors]},
            }
        ],
    )
    django.setup()


def product_hits() -> int:
    with connection.cursor() as cursor:
        cursor.execute(
            "SELECT coalesce(sum(hits), 0) FROM memo_statements "
            "WHERE query ~ 'shop_product' /* memo off */"
        )
        return int(cursor.fetchone()[0])


class Shop(unittest.TestCase):
    """One story, since each step leaves entries for the next to get right."""

    def until_hit(self, read: Callable[[], object], expected: object, hits: int = 1) -> None:
        """Read until that takes so many hits.  A table's first readers only get it watched."""
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            before = product_hits()
            self.assertEqual(read(), expected)
            if product_hits() >= before + hits:
                return
            time.sleep(0.02)
        self.fail("no hit")

    def total(self) -> str:
        return str(self.products.aggregate(total=Sum("price"))["total"])

    def migrate(self) -> None:
        call_command("migrate", "shop", "0001", verbosity=0)
        maker = apps.get_model("shop", "Maker").objects.create(name="Acme")
        with connection.cursor() as cursor:
            cursor.execute(
                "INSERT INTO shop_product (maker_id, name, price) "
                "SELECT %s, 'thing' || g, g FROM generate_series(1, 30) AS g",
                [maker.id],
            )
        self.until_hit(self.total, "465")
        call_command("migrate", verbosity=0)
        self.until_hit(self.total, "465.00")

    def write_atomically(self) -> None:
        with transaction.atomic():
            self.until_hit(self.total, "465.00")
            self.products.filter(name="thing1").update(price=F("price") + 10)
            self.assertEqual(self.total(), "475.00")
            with self.assertRaises(ZeroDivisionError), transaction.atomic():
                self.products.select_for_update().get(name="thing2").delete()
                self.assertEqual(self.total(), "473.00")
                raise ZeroDivisionError
            self.assertEqual(self.total(), "475.00")
        self.until_hit(self.total, "475.00")
        self.assertEqual(
            sum(product.price for product in self.products.iterator(7)), decimal.Decimal(475)
        )

    def browse(self) -> None:
        browser = Client()
        browser.force_login(apps.get_model("auth", "User").objects.create_superuser("admin"))

        def shows(page: str, text: str) -> bool:
            return text in browser.get("/admin/shop/product/" + page).content.decode()

        # A list page counts twice, and then reads its rows.
        self.until_hit(lambda: shows("", "30 products"), True, hits=3)
        self.until_hit(lambda: shows("?q=thing7&o=3", "7.00"), True, hits=3)
        product = self.products.get(name="thing7")
        form = {"maker": product.maker_id, "name": "thing7", "price": "99.50", "stock": 1}
        self.assertEqual(
            browser.post(f"/admin/shop/product/{product.id}/change/", form).status_code, 302
        )
        self.until_hit(lambda: shows("?q=thing7&o=3", "99.50"), True, hits=3)
        product.delete()
        self.until_hit(lambda: shows("", "29 products"), True, hits=3)

    def test_shop(self) -> None:
        self.products = apps.get_model("shop", "Product").objects
        self.migrate()
        self.write_atomically()
        self.browse()


if __name__ == "__main__":
    configure()
    unittest.main()
