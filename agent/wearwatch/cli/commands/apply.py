"""`wearwatch apply`"""

from collections import Counter
from typing import TYPE_CHECKING, Annotated

import typer

from wearwatch.cli import kafka_options as options
from wearwatch.cli.output import JsonOption, print_json, print_table, say, warn
from wearwatch.errors import InputError
from wearwatch.formatting import span

if TYPE_CHECKING:
    from wearwatch.messages import Advice
    from wearwatch.stream.live_plant.change import Change
    from wearwatch.stream.live_plant.history import History
    from wearwatch.stream.live_plant.preview import Effect

_WAIT_SECONDS = 60.0
_MOST_ROWS = 30


def apply(
    plant_file: options.PlantArgument,
    broker: options.BrokerOption = None,
    group: options.GroupOption = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what would change, and change nothing.")
    ] = False,
    force: Annotated[
        bool,
        typer.Option(
            "--force",
            help="Apply a file that looks like a mistake, as it would leave parts unwatched or "
            "change a signal's unit.",
        ),
    ] = False,
    history: Annotated[
        bool, typer.Option("--history", help="List the group's versions, and change nothing.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Change the plant file of running workers, without stopping them or losing input."""
    plant = options.load_plant_at(plant_file, broker, group)

    from wearwatch.plant.plant import read_plant_text
    from wearwatch.stream.live_plant.change import Change, plain_errors

    with plain_errors():
        change = Change(plant, read_plant_text(plant_file))
        if history:
            _print_history(change.history, as_json)
            return
        number, result = change.base.number, "unchanged"
        if not change.is_empty:
            found = change.preview()
            (_print_lines if as_json else _print_report)(change, found)
            objection = None if force else change.objection(found)
            for doubt in change.doubts:
                if doubt.text != objection:
                    warn(doubt.text)
            if objection:
                raise InputError(f"{plant_file} is not applied: {objection}. --force applies it")
            result = "dry run"
            if not dry_run:
                version = change.record()
                number = version.number
                result = "in force" if change.wait(version, _WAIT_SECONDS) else "recorded"
    if as_json:
        print_json({"version": number, "result": result})
        return
    endings = {
        "unchanged": f"The group already has this file, as version {number}.",
        "dry run": "This was a dry run, so nothing has changed.",
        "in force": f"Version {number} is in force.",
        "recorded": f"Version {number} is recorded, and applies to all input from now on. It takes "
        "effect once workers have taken the input before it.",
    }
    say(endings[result])


def _print_report(change: "Change", found: list["Effect"]) -> None:
    say(f"Changes from version {change.base.number}: {', '.join(change.keys) or 'the order only'}.")
    changed = [effect for effect in found if effect.changes_advice]
    say(
        f"They touch {len(found):,} of {change.parts:,} parts, "
        f"and change the advice for {len(changed):,}."
    )
    if found:
        counts = Counter((effect.asset_type, effect.keeps) for effect in found)
        print_table(
            ["Type", "Parts", "Each keeps"], [(t, n, keeps) for (t, keeps), n in counts.items()]
        )
    if changed:
        changed.sort(key=_interest)
        rows = [
            (*_names(effect), _words(effect.before), _words(effect.after))
            for effect in changed[:_MOST_ROWS]
        ]
        if any(row[1] for row in rows):
            print_table(["Asset", "Component", "Advice now", "Would be"], rows)
        else:
            print_table(["Asset", "Advice now", "Would be"], [(row[0], *row[2:]) for row in rows])
    if len(changed) > _MOST_ROWS:
        say(f"And {len(changed) - _MOST_ROWS:,} more, which --json lists.")


def _print_lines(_: "Change", found: list["Effect"]) -> None:
    import json

    for effect in found:
        asset_id, component = _names(effect)
        before, after = (
            json.loads(each.to_json()) if each else None for each in (effect.before, effect.after)
        )
        part = {"asset_id": asset_id, "component": component, "asset_type": effect.asset_type}
        told = {"keeps": effect.keeps, "changes_advice": effect.changes_advice}
        print_json(part | told | {"before": before, "after": after})


def _print_history(history: "History", as_json: bool) -> None:
    from wearwatch.stream.live_plant.shared_tables import changed_keys

    lines: list[dict[str, object]] = []
    previous = b""
    for version in history.versions:
        proposal = version.proposal
        if version.refusal:
            result = f"refused: {version.refusal}"
        elif version is history.current:
            result = "in force"
        else:
            result = "replaced" if version.number < history.current.number else "waiting"
        line = {"version": version.number, "time": f"{proposal.time:%Y-%m-%dT%H:%M:%SZ}"}
        line |= {"by": proposal.by, "how": proposal.how, "result": result}
        keys = changed_keys(previous, bytes(proposal.plant)) if previous else []
        lines.append(line | {"changes": keys if as_json else ", ".join(keys)})
        previous = previous if version.refusal else bytes(proposal.plant)
    if as_json:
        for line in lines:
            print_json(line)
    else:
        print_table([key.capitalize() for key in lines[0]], [[*line.values()] for line in lines])


def _names(effect: "Effect") -> tuple[str, str | None]:
    from wearwatch.messages import split_key

    return split_key(effect.key)


def _interest(effect: "Effect") -> bool:
    """A sort key that puts changes of status or action before mere changes of date."""
    old, new = effect.before, effect.after
    return bool(old and new and (old.status, old.action) == (new.status, new.action))


def _words(advice: "Advice | None") -> str:
    if advice is None:
        return "not monitored"
    task: str = "nothing to do" if advice.action == "none" else advice.action
    due = {"inspect": advice.next_inspection_in, "replace": advice.replace_in}.get(advice.action)
    if due is not None:
        task += f" in {span(due, advice.time_unit)}" if due else " now"
    return task if advice.status == "normal" else f"{advice.status}: {task}"
