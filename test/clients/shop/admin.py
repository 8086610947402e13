"""The shop's list pages."""

from django.contrib import admin

from shop.models import Product

admin.site.register(
    Product,
    list_display=("name", "maker", "price"),
    list_filter=("maker",),
    search_fields=("name",),
    list_per_page=10,
)
