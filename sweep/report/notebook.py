"""A study's rankings as a small piece of HTML."""

import jinja2

from sweep.record.study import Study
from sweep.report import tables
from sweep.report.document import Table
from sweep.scores.rankings import rankings_of
from sweep.scores.warnings import all_warnings

# Jupyter would typeset text between dollar signs, but for these classes.
_TEMPLATE = """\
<div class="tex2jax_ignore mathjax_ignore">
{% for table in tables %}
<table><caption>{{ table.title }}</caption>
<thead><tr>{% for name in table.columns %}<th>{{ name }}</th>{% endfor %}</tr></thead>
<tbody>
{% for row in table.text %}<tr>{% for cell in row %}<td>{{ cell }}</td>{% endfor %}</tr>
{% endfor %}
</tbody></table>
{% else %}
<p>{{ name }}: no fold has ended yet.</p>
{% endfor %}
{% if warnings %}<ul>{% for text in warnings %}<li>{{ text }}</li>{% endfor %}</ul>{% endif %}
</div>"""


def render(study: Study) -> str:
    rankings = rankings_of([study])
    shown = []
    for ranking in rankings:
        words = [ranking.title, *(word for word in ranking.labels if word != "adapted")]
        words.append("pooled over subjects" if ranking.pooled else "means over subjects")
        shown.append(Table("", f"{study.name}: {', '.join(words)}", "", tables.ranked(ranking)))
    template = jinja2.Template(_TEMPLATE, autoescape=True, trim_blocks=True)
    return template.render(name=study.name, tables=shown, warnings=all_warnings(rankings))
