"""A site's meters, limits from outside and alerts: their API and their page. The application adds who may use them."""

from __future__ import annotations

from fastapi import APIRouter

api, pages = APIRouter(), APIRouter(include_in_schema=False)
