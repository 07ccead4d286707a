"""What ten times the swaps, dates or paths cost. Each is warm and in process."""

import margincast
from benchmarks import books
from benchmarks.harness import Row, warm


def measure(bench):
    def seconds(swaps=100, steps=100, **options):
        run = books.ONE_CURRENCY.replace('every = "1M"', f"steps = {steps}")
        path = books.write(bench.folder / "growth", books.swaps(swaps), run)
        return warm(lambda: margincast.dim(path, **options), runs=1 if swaps > 1000 else 2)[0]

    for what, count, cost in (
        ("swaps", 1_000, lambda count: seconds(swaps=count)),
        ("dates", 200, lambda count: seconds(steps=count)),
        ("paths", 4_096, lambda count: seconds(swaps=10, method="mc", paths=count)),
    ):
        small, large = cost(count), cost(10 * count)
        yield Row(
            f"{10 * count:,} {what}, warm",
            f"{large:.2f} s",
            f"{count:,} {what}: {small:.2f} s",
            f"{large / small:.1f} times the time",
        )
