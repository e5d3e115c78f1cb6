"""`actions`, `pause` and `resume`."""

from argparse import Namespace
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from stream_pricer import acting
from stream_pricer.acting import ControlHost
from stream_pricer.cli.hosts import on_shop
from stream_pricer.cli.output import money, print_json, print_note, print_table, when

Result = TypeVar("Result")


def listing(options: Namespace) -> None:
    async def read(host: ControlHost) -> list[dict[str, Any]]:
        return host.controls().listing()

    actions = _on_host(options, read)
    if options.json:
        print_json({"actions": actions})
    elif actions:
        rows = [[str(a["id"]), when(a["time"]), a["by"], a["state"], a["text"]] for a in actions]
        print_table([["id", "time", "by", "state", "action"], *rows], left=(1, 2, 3, 4))
    else:
        print("No action has been taken.")


def act(options: Namespace) -> None:
    document = {name: getattr(options, name) for name in ("kind", "product", "group", "until")}
    document |= {"from": options.start, **options.amount}
    if options.preview:
        _print_preview(options, document)
    else:
        _print_action(
            options, _on_host(options, lambda host: acting.act(host, document, options.by))
        )


def undo(options: Namespace) -> None:
    _print_action(
        options, _on_host(options, lambda host: acting.undo(host, options.id, options.by))
    )


def pause(options: Namespace) -> None:
    if options.preview:
        return _print_preview(options, {"kind": "pause"})
    _switch(options, "pause")
    print("Paused: list prices where there are any, and no exploration, until `resume`.")


def resume(options: Namespace) -> None:
    if options.preview:
        return _print_preview(options, {"kind": "resume"})
    print("Resumed." if _switch(options, "resume") else "It was not paused.")


def _switch(options: Namespace, kind: str) -> bool:
    """A resume has the guard judge afresh, so none is written where nothing is paused."""

    async def work(host: ControlHost) -> bool:
        if changes := host.controls().paused != (kind == "pause"):
            await acting.act(host, {"kind": kind}, options.by)
        return changes

    return _on_host(options, work)


def _on_host(options: Namespace, work: Callable[[ControlHost], Awaitable[Result]]) -> Result:
    return on_shop(options, lambda shop: work(shop.control_host()))


def _print_action(options: Namespace, action: dict[str, Any]) -> None:
    if options.json:
        return print_json(action)
    print_note(f"Action {action['id']}", action["text"])
    for warning in action["warnings"]:
        print_note("Warning", warning)


def _print_preview(options: Namespace, document: dict[str, Any]) -> None:
    preview = _on_host(options, lambda host: acting.preview(host, document))
    if getattr(options, "json", False):
        return print_json(preview)
    print_note("Preview", preview["text"])
    print(f"It would change {preview['changed']:,} of {preview['products']:,} prices.")
    if rows := [
        [row["id"], *(money(row[name]) for name in ("list_price", "before", "after"))]
        for row in preview["largest"]
    ]:
        print_table([["product", "list price", "before", "after"], *rows])
    for warning in preview["warnings"]:
        print_note("Warning", warning)
