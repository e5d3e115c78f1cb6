"""An action in a plain sentence."""

from datetime import datetime, timedelta, tzinfo

from stream_pricer.stored.actions import Action

_VERBS = {
    "hold": "Hold {} at list price",
    "floor": "Keep {} at or above {}",
    "ceiling": "Keep {} at or below {}",
    "price": "Price {} at {}",
    "discount": "Take {1} off the list price of {0}",
}


def sentence(action: Action, zone: tzinfo, undone: Action | None = None) -> str:
    """`undone` is the action that an undo is for, if that is still listed."""
    if action.kind == "undo":
        return f"Undo action {action.undoes}" + (f": {sentence(undone, zone)}" if undone else ".")
    if action.kind == "resume":
        return "Resume pricing."
    if action.kind == "pause":
        return f"The guard paused pricing. {action.why}" if action.why else "Pause pricing."
    scope = "every product"
    if action.product is not None:
        scope = f"“{action.product}”"
    elif action.group is not None:
        scope = f"the group “{action.group}”"
    if action.share is None:
        amount = amount_of(action.value or 0.0)
    else:
        amount = f"{100 * action.share:.6g}%" + " of list price" * (action.kind != "discount")
    dates = f" from {moment_of(action.start, zone)}" if action.start > action.time else ""
    if action.end is not None:
        dates += f" until {moment_of(action.end, zone, is_end=True)}"
    return f"{_VERBS[action.kind].format(scope, amount)}{dates}."


def amount_of(money: float) -> str:
    return f"{money:,.2f}" if round(money, 2) == money else f"{money:,.10g}"


def moment_of(time: float, zone: tzinfo, *, is_end: bool = False) -> str:
    local = datetime.fromtimestamp(time, zone)
    if local.hour or local.minute or local.second:
        return f"{local.day} {local:%b %Y, %H:%M}"
    day = local - timedelta(days=is_end)
    return f"{'the end of ' * is_end}{day.day} {day:%b %Y}"
