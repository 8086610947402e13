"""The first two tables."""

from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True
    operations = (
        migrations.CreateModel(
            "Maker",
            [("id", models.AutoField(primary_key=True)), ("name", models.CharField(max_length=40))],
        ),
        migrations.CreateModel(
            "Product",
            [
                ("id", models.AutoField(primary_key=True)),
                ("maker", models.ForeignKey("shop.Maker", models.CASCADE)),
                ("name", models.CharField(max_length=40)),
                ("price", models.IntegerField()),
            ],
        ),
    )
