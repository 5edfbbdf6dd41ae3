"""What the patient is told."""

from pydantic import BaseModel, Field


class Words(BaseModel):
    headline: str = Field(description="The night in one line.")
    sentences: list[str] = Field(description="The rest, in the order in which to show it.")


class Advice(BaseModel):
    messages: list[str] = Field(description="What to do, the most urgent first.")
