-- Per-record calculations, and how entries are shown.
\i test/sql/harness.psql
CREATE TABLE person (id int PRIMARY KEY, first text, last text);
CREATE TABLE seat (hall text, number int, person int, PRIMARY KEY (number, hall));
CREATE TABLE note (body text);
INSERT INTO person VALUES (1, 'Ada', 'Lovelace'), (2, 'Alan', 'Turing');
INSERT INTO seat VALUES ('a', 7, 1), ('c', 7, 2);
INSERT INTO note VALUES ('no key');
CREATE FUNCTION full_name(p person) RETURNS text LANGUAGE sql STABLE AS $$SELECT p.first || ' ' || p.last WHERE ran()$$;
CREATE FUNCTION greeting(p person, word text) RETURNS text LANGUAGE sql STABLE AS $$SELECT word || p.first WHERE ran()$$;
CREATE FUNCTION occupant(s seat) RETURNS text LANGUAGE sql STABLE AS 'SELECT last FROM person WHERE id = s.person AND ran()';
CREATE FUNCTION size(n note) RETURNS int LANGUAGE sql STABLE AS 'SELECT length(n.body) WHERE ran()';
CREATE FUNCTION plus(a int, b int) RETURNS int LANGUAGE sql STABLE AS 'SELECT a + b WHERE ran()';
SELECT memo_wrap('full_name'), memo_wrap('occupant'), memo_wrap('size'), memo_watch('person', '{id}');
\set names 'SELECT * FROM evaluate(''SELECT array_agg(p.full_name ORDER BY id) FROM person AS p'');'
\set seats 'SELECT * FROM evaluate(''SELECT array_agg(occupant(seat) ORDER BY hall) FROM seat'');'

-- Each line gives the values and the number of runs
:names :names
:seats :seats
SELECT outcome($$SELECT memo_call(greeting(person, 'Hi ')) FROM person WHERE id = 1$$),
       outcome($$SELECT memo_call(greeting(person, 'Bye ')) FROM person WHERE id = 1$$);
SELECT outcome('SELECT size(note) FROM note'), outcome('memo_call(plus(1, 2))');
SELECT memo_flush();
SELECT resource, resource_primary_key, calculation_name FROM memo_entries ORDER BY 3, resource_primary_key COLLATE "C";

-- A changed record costs its own entries
UPDATE person SET last = 'King' WHERE id = 1; :names :seats
UPDATE seat SET person = 1 WHERE hall = 'c'; :seats

-- The primary key alone does not make the entry: a row that is in no table has its own
SELECT outcome($$full_name((1, 'Someone', 'Else'))$$), outcome('full_name(NULL)'), outcome('full_name((NULL, NULL, NULL))');
:names

-- Invalidation by record and by table
SELECT memo_invalidate_resource('person', 2); :names :seats
SELECT memo_invalidate_resource('seat', 7, 'a'); :names :seats
SELECT memo_invalidate_resource('person'); :names :seats

-- The row's type changes
CREATE FUNCTION as_json(p person) RETURNS json LANGUAGE sql STABLE AS 'SELECT to_json(p) WHERE ran()';
SELECT memo_wrap('as_json');
\set json 'SELECT outcome(''SELECT as_json(person) FROM person WHERE id = 2'');'
:json
ALTER TABLE person ADD born int DEFAULT 1912; :json
ALTER TABLE person RENAME born TO year; :json
ALTER TABLE person DROP first; :json
