"""A simulated shop's exports of any size, shaped as Shopify's or as plain files."""

import csv
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from random import Random

PRODUCT_COLUMNS = """Handle,Title,Body (HTML),Vendor,Product Category,Type,Tags,Published,\
Option1 Name,Option1 Value,Option2 Name,Option2 Value,Option3 Name,Option3 Value,Variant SKU,\
Variant Grams,Variant Inventory Tracker,Variant Inventory Qty,Variant Inventory Policy,\
Variant Fulfillment Service,Variant Price,Variant Compare At Price,Variant Requires Shipping,\
Variant Taxable,Variant Barcode,Image Src,Image Position,Image Alt Text,Gift Card,SEO Title,\
SEO Description,Google Shopping / Google Product Category,Google Shopping / Gender,\
Google Shopping / Age Group,Google Shopping / MPN,Google Shopping / Condition,\
Google Shopping / Custom Product,Google Shopping / Custom Label 0,Google Shopping / Custom Label 1,\
Google Shopping / Custom Label 2,Google Shopping / Custom Label 3,Google Shopping / Custom Label 4,\
Variant Image,Variant Weight Unit,Variant Tax Code,Cost per item,Status""".split(",")  # noqa: SIM905
_ADDRESS = (
    "Name",
    "Street",
    "Address1",
    "Address2",
    "Company",
    "City",
    "Zip",
    "Province",
    "Country",
    "Phone",
)
ORDER_COLUMNS = [
    *"""Name,Email,Financial Status,Paid at,Fulfillment Status,Fulfilled at,Accepts Marketing,\
Currency,Subtotal,Shipping,Taxes,Total,Discount Code,Discount Amount,Shipping Method,Created at,\
Lineitem quantity,Lineitem name,Lineitem price,Lineitem compare at price,Lineitem sku,\
Lineitem requires shipping,Lineitem taxable,Lineitem fulfillment status""".split(","),  # noqa: SIM905
    *(f"{whose} {part}" for whose in ("Billing", "Shipping") for part in _ADDRESS),
    *"""Notes,Note Attributes,Cancelled at,Payment Method,Payment Reference,Refunded Amount,Vendor,\
Outstanding Balance,Employee,Location,Device ID,Id,Tags,Risk Level,Source,\
Lineitem discount""".split(","),  # noqa: SIM905
    *(f"Tax {number} {part}" for number in range(1, 6) for part in ("Name", "Value")),
    *"""Phone,Receipt Number,Duties,Billing Province Name,Shipping Province Name,Payment ID,\
Payment Terms Name,Next Payment Due At,Payment References""".split(","),  # noqa: SIM905
]
_TYPES = ("Shirts", "Knitwear", "Socks", "Bags", "Mugs", "Candles", "Prints", "Towels")
_SIZED = _TYPES[:3]
_YEAR = 365 * 86_400
_SHIPPING = 4.5


@dataclass(frozen=True)
class Article:
    handle: str
    title: str
    kind: str
    size: str  # blank if the product has one variant
    sku: str
    price: float
    cost: float
    stock: int

    @property
    def name(self) -> str:
        return f"{self.title} - {self.size}" if self.size else self.title


@dataclass(frozen=True)
class Purchase:
    number: int
    time: float
    lines: list[tuple[Article, int]]
    discount: float = 0.0  # a share of every line
    status: str = "paid"  # or "refunded", or "voided"


def write_exports(
    folder: Path, kind: str, variants: int, lines: int, seed: int, end_time: float
) -> tuple[Path, Path]:
    """The products, and the orders of the year up to `end_time`. `kind` is shopify or plain."""
    product_rows, order_rows, product_columns, order_columns = {
        "shopify": (shopify_products, shopify_orders, PRODUCT_COLUMNS, ORDER_COLUMNS),
        "plain": (
            _plain_products,
            _plain_orders,
            ["id", "name", "group", "family", "price", "cost", "stock"],
            ["order_id", "time", "product_id", "quantity", "price"],
        ),
    }[kind]
    random = Random(seed)
    articles = _articles(variants, random)
    folder.mkdir(parents=True, exist_ok=True)
    paths = folder / "products.csv", folder / "orders.csv"
    write_rows(paths[0], product_columns, product_rows(articles))
    write_rows(paths[1], order_columns, order_rows(_purchases(articles, lines, random, end_time)))
    return paths


def write_rows(path: Path, columns: list[str], rows: Iterable[dict[str, object]]) -> None:
    blank = dict.fromkeys(columns, "")
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows((blank | row).values() for row in rows)


def _articles(count: int, random: Random) -> list[Article]:
    articles: list[Article] = []
    number = 0
    while len(articles) < count:
        kind = _TYPES[number % len(_TYPES)]
        number += 1
        price = round(5 + random.lognormvariate(3, 0.6)) - 0.01
        cost = round(price * random.uniform(0.3, 0.55), 2)
        for size in ("S", "M", "L") if kind in _SIZED else ("",):
            sku = f"{kind[:3].upper()}-{number:05}{size}"
            names = f"{kind.lower()}-{number}", f"{kind} no. {number}"
            articles.append(Article(*names, kind, size, sku, price, cost, random.randint(5, 400)))
    return articles[:count]


def _purchases(
    articles: list[Article], lines: int, random: Random, end_time: float
) -> Iterator[Purchase]:
    weights = [random.lognormvariate(0, 1) for _ in articles]
    bought = random.choices(articles, weights, k=lines)
    sizes = []
    left = lines
    while left:
        sizes.append(min(left, random.choice((1, 1, 1, 2, 2, 3, 4))))
        left -= sizes[-1]
    times = sorted(int(end_time - _YEAR * random.random()) for _ in sizes)
    for number, (size, time) in enumerate(zip(sizes, times, strict=True), 1001):
        own = [(bought.pop(), random.choice((1, 1, 1, 2))) for _ in range(size)]
        luck = random.random()
        status = "voided" if luck < 0.01 else "refunded" if luck < 0.04 else "paid"
        yield Purchase(number, time, own, 0.1 * (luck > 0.9), status)


def shopify_products(articles: list[Article]) -> Iterator[dict[str, object]]:
    handle = ""
    for article in articles:
        row: dict[str, object] = {
            "Handle": article.handle,
            "Option1 Value": article.size or "Default Title",
            "Variant SKU": article.sku,
            "Variant Grams": "250.0",
            "Variant Inventory Tracker": "shopify",
            "Variant Inventory Qty": article.stock,
            "Variant Inventory Policy": "deny",
            "Variant Fulfillment Service": "manual",
            "Variant Price": f"{article.price:.2f}",
            "Variant Requires Shipping": "true",
            "Variant Taxable": "true",
            "Variant Weight Unit": "g",
            "Cost per item": f"{article.cost:.2f}",
        }
        if handle != (handle := article.handle):
            row |= {
                "Title": article.title,
                "Body (HTML)": f"<p>{article.title}, made in small batches.</p>",
                "Vendor": "Example Goods",
                "Type": article.kind,
                "Published": "true",
                "Option1 Name": "Size" if article.size else "Title",
                "Gift Card": "false",
                "Status": "active",
            }
        yield row


def shopify_orders(purchases: Iterable[Purchase]) -> Iterator[dict[str, object]]:
    for order in purchases:
        when = f"{_written(order.time)} +0000"
        gross = sum(article.price * units for article, units in order.lines)
        discount = round(gross * order.discount, 2)
        total = gross - discount + _SHIPPING
        first: dict[str, object] = {
            "Financial Status": order.status,
            "Paid at": "" if order.status == "voided" else when,
            "Cancelled at": when if order.status == "voided" else "",
            "Currency": "USD",
            "Subtotal": f"{gross - discount:.2f}",
            "Shipping": f"{_SHIPPING:.2f}",
            "Taxes": "0.00",
            "Total": f"{total:.2f}",
            "Discount Amount": f"{discount:.2f}",
            "Refunded Amount": f"{total * (order.status == 'refunded'):.2f}",
            "Id": 5_000_000_000 + order.number,
            "Source": "web",
        }
        for whose in ("Billing", "Shipping"):
            first[f"{whose} Name"] = f"Customer {order.number}"
            first[f"{whose} Street"] = f"{order.number} Example Road"
            first[f"{whose} Country"] = "US"
        for article, units in order.lines:
            yield first | {
                "Name": f"#{order.number}",
                "Email": f"c{order.number}@example.com",
                "Created at": when,
                "Lineitem quantity": units,
                "Lineitem name": article.name,
                "Lineitem price": f"{article.price:.2f}",
                "Lineitem sku": article.sku,
                "Lineitem discount": "0.00",
            }
            first = {}


def _plain_products(articles: list[Article]) -> Iterator[dict[str, object]]:
    for a in articles:
        names = {"id": a.sku, "name": a.name, "group": a.kind, "family": a.handle}
        yield {**names, "price": f"{a.price:.2f}", "cost": f"{a.cost:.2f}", "stock": a.stock}


def _plain_orders(purchases: Iterable[Purchase]) -> Iterator[dict[str, object]]:
    for order in purchases:
        shared = {"order_id": order.number, "time": _written(order.time)}
        for article, units in order.lines:
            price = f"{article.price * (1 - order.discount):.2f}"
            yield {**shared, "product_id": article.sku, "quantity": units, "price": price}


def _written(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(" ")[:19]
