"""The tables of a small shop."""

from django.db import models


class Maker(models.Model):
    name = models.CharField(max_length=40)

    def __str__(self) -> str:
        return str(self.name)


class Product(models.Model):
    maker = models.ForeignKey(Maker, models.CASCADE)
    name = models.CharField(max_length=40)
    price = models.DecimalField(max_digits=8, decimal_places=2)
    stock = models.IntegerField(default=5)
