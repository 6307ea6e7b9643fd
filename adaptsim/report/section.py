"""One result or model, as the page shows it."""

from dataclasses import dataclass, field

from adaptsim.display import Table


@dataclass
class Section:
    title: str
    description: str
    command: str
    tables: list[Table]
    details: dict[str, str]
    warnings: list[str] = field(default_factory=list)
    finding: str = ""  # what it shows, in a sentence or two, which comes first
    pictures: list[tuple[str, str]] = field(default_factory=list)  # caption and data address
