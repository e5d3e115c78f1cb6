"""The alerts that are about topics. docs/clusters.md says what to do about each."""

from stream_pricer.kafka.admin.inspection import Inspection
from stream_pricer.stored.deployment import Deployment


def loss_alerts(deployment: Deployment) -> list[dict[str, str]]:
    losses = " ".join(f"{topic} {what}." for topic, what in deployment.losses.items())
    text = f"{losses} `stream-pricer check --acknowledge` clears this alert."
    return [{"name": "data_lost", "text": text}] if losses else []


def topic_alerts(inspection: Inspection, too_large: float) -> list[dict[str, str]]:
    """`too_large` counts the records that have been left out of the journal."""
    journal = inspection.topics.journal.topic
    how = "`stream-pricer check` says how to mend it."
    faults = " ".join(finding.text for finding in inspection.faults)
    found = {
        "topic_misconfigured": faults and f"{faults} {how}",
        "journal_too_small": too_large
        and inspection.cramped(journal)
        and f"{too_large:,.0f} quotes or choices were too large for {journal}, and were not "
        f"learned from. {how}",
    }
    return [{"name": name, "text": text} for name, text in found.items() if text]
