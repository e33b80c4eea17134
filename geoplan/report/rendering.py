"""From a template to a page."""

from jinja2 import Environment, PackageLoader, StrictUndefined

_TEMPLATES = Environment(
    loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined
)


def render(template: str, **context: object) -> str:
    return _TEMPLATES.get_template(template).render(context)
