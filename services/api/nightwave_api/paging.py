"""Lists come a page at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

from fastapi import Depends, Query
from pydantic import BaseModel, Field
from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session

_T = TypeVar("_T")


class Page(BaseModel, Generic[_T]):
    """One page of a list."""

    items: list[_T] = Field(description="The items on this page.")
    total: int = Field(description="How many items there are on all pages together.")
    limit: int = Field(description="The most items that a page holds.")
    offset: int = Field(description="How many items come before this page.")


@dataclass(frozen=True)
class Slice:
    """Which page of a list is wanted."""

    limit: Annotated[int, Query(ge=1, le=500, description="The most items to answer with.")] = 50
    offset: Annotated[int, Query(ge=0, le=10**9, description="How many items to skip.")] = 0

    def of(
        self,
        db: Session,
        query: Select[*tuple[Any, ...]],
        show: Callable[[Sequence[Any]], list[_T]],
    ) -> Page[_T]:
        """Run an ordered query for this page. `show` gets its rows, or values if of one column."""
        total = db.scalar(select(func.count()).select_from(query.order_by(None).subquery()))
        result = db.execute(query.limit(self.limit).offset(self.offset))
        rows = result.scalars().all() if len(query.column_descriptions) == 1 else result.all()
        return Page(items=show(rows), total=total or 0, limit=self.limit, offset=self.offset)


# For what is short by nature, such as the comments on a night.
EVERYTHING = Slice(500)
Paging = Annotated[Slice, Depends()]
