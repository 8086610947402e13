"""A new column and a new type, for a table whose statements are cached by then."""

from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = (("shop", "0001_initial"),)
    operations = (
        migrations.AddField("Product", "stock", models.IntegerField(default=5)),
        migrations.AlterField(
            "Product", "price", models.DecimalField(max_digits=8, decimal_places=2)
        ),
    )
