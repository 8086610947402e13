"""A link aggregator like Lobsters: its tables, and the statements of each page.

Scores are computed from votes, and nothing is kept by hand. In a statement, :story, :comment and
:reader are drawn for each request, the recent stories and the early users most often.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate
from random import Random

from .plan import Plan

SKEW = 1.08
STORY_SHARE = 5580
SIGNED_IN = 0.25

# Whatever the size, 400 stories are newer than this, which the application would compute.
THIS_WEEK = "'2025-12-25'"


@dataclass(frozen=True)
class Size:
    stories: int

    @property
    def comments(self) -> int:
        return 3 * self.stories

    @property
    def users(self) -> int:
        return self.stories * 3 // 20


def usual_size(plan: Plan) -> Size:
    return Size(plan.size(40_000, 1000))


def schema(size: Size) -> str:
    """Low ids are the newest. Older stories have fewer comments and votes, but not by much."""
    def skewed(limit: int) -> str:
        return f"1 + floor({limit} * random() ^ 1.3)"

    return f"""
        SELECT setseed(0);
        CREATE TABLE users (id integer PRIMARY KEY, name text UNIQUE, about text,
                            seen_at timestamptz);
        CREATE TABLE stories (id serial PRIMARY KEY, author integer, title text, url text,
                              created_at timestamptz);
        CREATE TABLE comments (id serial PRIMARY KEY, story integer, author integer, body text,
                               created_at timestamptz);
        CREATE TABLE story_votes (story integer, voter integer, value integer);
        CREATE TABLE comment_votes (comment integer, voter integer, value integer);
        CREATE TABLE tags (id integer PRIMARY KEY, name text);
        CREATE TABLE taggings (story integer, tag integer, PRIMARY KEY (story, tag));
        CREATE TABLE read_markers (reader integer, story integer, read_at timestamptz,
                                   PRIMARY KEY (reader, story));
        INSERT INTO users
        SELECT i, 'user' || i, md5(i::text) FROM generate_series(1, {size.users}) i;
        INSERT INTO stories (author, title, url, created_at)
        SELECT {skewed(size.users)}, 'story ' || md5(i::text), 'https://example.org/' || i,
               timestamptz '2026-01-01' - i * interval '7 days' / 400
        FROM generate_series(1, {size.stories}) i;
        INSERT INTO comments (story, author, body, created_at)
        SELECT {skewed(size.stories)}, {skewed(size.users)}, repeat(md5(i::text), 4),
               timestamptz '2026-01-01' - i * interval '7 days' / 1200
        FROM generate_series(1, {size.comments}) i;
        INSERT INTO story_votes SELECT id, author, 1 FROM stories;
        INSERT INTO story_votes SELECT {skewed(size.stories)}, {skewed(size.users)}, 1
        FROM generate_series(1, {4 * size.stories});
        INSERT INTO comment_votes SELECT {skewed(size.comments)}, {skewed(size.users)}, 1
        FROM generate_series(1, {2 * size.comments});
        INSERT INTO tags SELECT i, 'tag' || i FROM generate_series(0, 49) i;
        INSERT INTO taggings SELECT id, (id + n * 7) % 50 FROM stories, generate_series(0, 1) n;
        CREATE INDEX ON stories (created_at);
        CREATE INDEX ON stories (author);
        CREATE INDEX ON comments (story);
        CREATE INDEX ON comments (author);
        CREATE INDEX ON comments (created_at);
        CREATE INDEX ON story_votes (story);
        CREATE INDEX ON comment_votes (comment)"""


STORY_SCORE = "(SELECT coalesce(sum(value), 0) FROM story_votes WHERE story = s.id)"
COMMENT_SCORE = "(SELECT coalesce(sum(value), 0) FROM comment_votes WHERE comment = c.id)"
COMMENT_COUNT = "(SELECT count(*) FROM comments WHERE story = s.id)"
STORY_LINES = f"""SELECT s.id, s.title, s.url, u.name, {STORY_SCORE} AS score, {COMMENT_COUNT}
                  FROM stories s JOIN users u ON u.id = s.author"""
COMMENT_LINES = f"""SELECT c.id, c.story, c.body, u.name, {COMMENT_SCORE} AS score
                    FROM comments c JOIN users u ON u.id = c.author"""
STORY_PAGE = [
    f"{STORY_LINES} WHERE s.id = :story",
    "SELECT t.name FROM taggings JOIN tags t ON t.id = tag WHERE story = :story ORDER BY 1",
    f"{COMMENT_LINES} WHERE c.story = :story ORDER BY score DESC, c.id"]

# Each page's requests in 10,000, and its statements.
PAGES: list[tuple[int, list[str]]] = [
    (round(STORY_SHARE * (1 - SIGNED_IN)), STORY_PAGE),
    (round(STORY_SHARE * SIGNED_IN), [*STORY_PAGE, """
        INSERT INTO read_markers VALUES (:reader, :story, now())
        ON CONFLICT (reader, story) DO UPDATE SET read_at = excluded.read_at"""]),
    (3010, [f"""{STORY_LINES} WHERE s.created_at > {THIS_WEEK}
                ORDER BY log(greatest({STORY_SCORE}, 1)) + date_part('epoch', s.created_at) / 79200
                DESC, s.id LIMIT 25"""]),
    (670, ["SELECT name, about FROM users WHERE id = :reader",
           """SELECT count(DISTINCT s.id), sum(v.value)
              FROM stories s JOIN story_votes v ON v.story = s.id WHERE s.author = :reader""",
           "SELECT count(*) FROM comments WHERE author = :reader"]),
    (470, [f"{COMMENT_LINES} ORDER BY c.created_at DESC, c.id LIMIT 40"]),
    (100, [f"{STORY_LINES} ORDER BY s.created_at DESC, s.id LIMIT 25"]),
    (60, ["INSERT INTO story_votes VALUES (:story, :reader, 1)"]),
    (60, ["INSERT INTO comment_votes VALUES (:comment, :reader, 1)"]),
    (39, ["""INSERT INTO comments (story, author, body, created_at)
             VALUES (:story, :reader, 'I agree.', now())"""]),
    (9, ["SELECT id, name FROM users WHERE id = :reader",
         "UPDATE users SET seen_at = now() WHERE id = :reader"]),
    (5, ["""WITH new AS (INSERT INTO stories (author, title, url, created_at)
                         VALUES (:reader, 'News', 'https://example.org/', now()) RETURNING *)
            INSERT INTO story_votes SELECT id, author, 1 FROM new"""]),
]


def is_read(statement: str) -> bool:
    return statement.lstrip().startswith("SELECT")


def ranges(size: Size) -> dict[str, int]:
    return {"story": size.stories, "comment": size.comments, "reader": size.users}


def scripts(size: Size,
            line: Callable[[str], str] = lambda statement: f"{statement};") -> dict[str, int]:
    """The pages as weighted scripts of pgbench. `line` may put something in a statement's place."""
    def script(statements: list[str]) -> str:
        draws = [f"\\set {name} random_zipfian(1, {limit}, {SKEW})"
                 for name, limit in ranges(size).items() if f":{name}" in " ".join(statements)]
        return "\n".join([*draws, *map(line, statements), "-- the end"])

    return {script(statements): weight for weight, statements in PAGES}


def requests(size: Size, seed: int) -> Iterator[list[tuple[str, str]]]:
    """Pages without end, each as its statements with their placeholders and with values."""
    random = Random(seed)
    popularity = {name: list(accumulate(rank ** -SKEW for rank in range(1, limit + 1)))
                  for name, limit in ranges(size).items()}
    weights = [weight for weight, _ in PAGES]

    def bind(statement: str, values: dict[str, int]) -> str:
        return re.sub(r":(story|comment|reader)\b", lambda name: str(values[name[1]]), statement)

    while True:
        values = {name: random.choices(range(1, len(sums) + 1), cum_weights=sums)[0]
                  for name, sums in popularity.items()}
        yield [(each, bind(each, values)) for each in random.choices(PAGES, weights)[0][1]]
