"""The declarative base, and column types that several tables share."""

from datetime import datetime
from typing import Annotated, Any
from uuid import UUID, uuid4

from sqlalchemy import BigInteger, DateTime, ForeignKey, Identity, MetaData, Text, func
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import DeclarativeBase, mapped_column

Json = dict[str, Any]

UuidKey = Annotated[UUID, mapped_column(primary_key=True, default=uuid4)]
SerialKey = Annotated[int, mapped_column(BigInteger, Identity(), primary_key=True)]
CreatedAt = Annotated[datetime, mapped_column(server_default=func.now())]
ClinicId = Annotated[UUID, mapped_column(ForeignKey("clinics.id"), index=True)]
# Erasing a patient deletes every row that is about them.
PatientId = Annotated[
    UUID, mapped_column(ForeignKey("patients.id", ondelete="CASCADE"), index=True)
]
AuthorId = Annotated[UUID | None, mapped_column(ForeignKey("users.id", ondelete="SET NULL"))]
StreamKey = Annotated[
    int, mapped_column(BigInteger, ForeignKey("streams.id", ondelete="CASCADE"), primary_key=True)
]


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
            "ck": "ck_%(table_name)s_%(constraint_name)s",
        }
    )
    type_annotation_map = {  # noqa: RUF012
        int: BigInteger,
        str: Text,
        datetime: DateTime(timezone=True),
        Json: JSONB(none_as_null=True),
    }
