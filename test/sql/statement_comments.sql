-- Seeded fuzzing of the comments: a statement is counted in memo_statements just if it is marked.
\i test/sql/harness.psql
SELECT setseed(0.12), memo_reset_statements();
CREATE FUNCTION pick(VARIADIC choices text[]) RETURNS text LANGUAGE sql
RETURN choices[1 + floor(random() * cardinality(choices))];
CREATE FUNCTION several(most int, VARIADIC choices text[]) RETURNS text LANGUAGE sql
RETURN (SELECT coalesce(string_agg(pick(VARIADIC choices), ''), '') FROM generate_series(1, floor(random() * (most + 1))::int));
CREATE FUNCTION noise() RETURNS text LANGUAGE sql
RETURN several(8, '/* memo */', '/* memo off */', '/*', '*/', '--', '''', '"', '\', '$$', '$a', '$', ';', E'\n', 'é', 'e', ' ');
CREATE FUNCTION literal() RETURNS text LANGUAGE sql
RETURN (SELECT pick(quote_literal(t), '''' || replace(t, '''', '''''') || '''', '$tag1$' || t || ' $tag1$',
                    'e''''' || E' -- ''\n''' || regexp_replace(t, '[''\\]', '\\\&', 'g') || '''',
                    'U&''' || regexp_replace(t, '[''\\]', '\&\&', 'g') || '''') FROM noise() AS t);
CREATE FUNCTION aside() RETURNS text LANGUAGE sql
RETURN several(2, ' ', E'\n', '/**/', '/* memory */', '/* it''s /* memo */ */', '/* memo: */', '/* a memo */',
                 '-- ' || replace(noise(), E'\n', '') || E'\n');
CREATE FUNCTION alias() RETURNS text LANGUAGE sql
RETURN pick('a$b$', 'e', 'memo', '"' || replace(left(noise(), 20), '"', '""') || '_"');
CREATE TABLE trial (statement text, marked boolean);
\set count 'SELECT count(*) > 200 AS enough, count(*) = (SELECT sum(calls) FROM memo_statements) AS agree FROM trial WHERE marked'
SET client_min_messages = error;

-- The mark among other comments, and beside literals and names that hold anything
INSERT INTO trial
SELECT format('%s%s%sSELECT %s::text AS %s%s FROM (VALUES (1e-1)) AS v%s%s%s%s%s',
              aside(), CASE place WHEN '1' THEN '/* memo */' END, aside(), literal(), alias(),
              CASE place WHEN '2' THEN '/* memo */' END, aside(), CASE place WHEN '3' THEN '/*memo*/' END,
              pick('', ';'), CASE place WHEN '4' THEN E'/*\tmemo\n*/' END, aside()),
       place IN ('1', '3', '4')
FROM (SELECT pick('0', '1', '2', '3', '4') FROM generate_series(1, 1500)) AS p (place);
\set ECHO errors
\o /dev/null
SELECT statement FROM trial WHERE NOT marked \gexec
\o
SELECT 'unmarked, and counted: ' || count(*) FROM memo_statements;
\o /dev/null
SELECT statement FROM trial WHERE marked \gexec
\o
\set ECHO all
:count;

-- Anything after the word, against the grammar as a regular expression
TRUNCATE trial;
SELECT memo_reset_statements();
INSERT INTO trial
SELECT format('SELECT 1 /* memo %s */', options),
       options ~* '^\s*((ttl|max_staleness)\s*=\s*''(1 s|5 min)''\s*)*$' AND options !~* 'ttl.*ttl|max_.*max_'
FROM (SELECT several(2, ' ttl=''1 s'' ', ' TTL = ''5 min'' ', E'\nmax_staleness=''1 s'' ',
                       several(4, 'ttl', 'max_staleness', ' ', '=', '''', '''x''', '"', '$$', '$1', '\', 'é', ',', '1e', 'off',
                                 'E''', 'U&''', repeat('é', 200), '''' || repeat('9', 300) || ''''))
      FROM generate_series(1, 1500)) AS o (options);
\set ECHO errors
\o /dev/null
SELECT statement FROM trial WHERE NOT marked \gexec
\o
SELECT 'malformed, and counted: ' || count(*) FROM memo_statements;
\o /dev/null
SELECT statement FROM trial WHERE marked \gexec
\o
\set ECHO all
:count;
