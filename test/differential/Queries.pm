# Generated queries. They may use the keys $1 and $2, and $3, a number below 100.
#
# A query's result must not depend on its plan. So a LIMIT's order leaves no tie that shows, and
# whatever picks one of several equal values gets only values that then print alike.
# In a query, @. stands for the schema "cached" or "plain", and <call> for memo_call or nothing.
package Queries;

use strict;
use warnings;

use Random qw(below chance pick weighted);

# Options: stored (the query will be kept as a parse tree), views (it may read these),
# and calls (it may make these, which are about the row "a").
sub new {
    my ($class, $tables, %options) = @_;
    return bless { tables => $tables, views => [], calls => [], %options }, $class;
}

sub table {
    my ($self) = @_;
    return $self->{tables}->any_name;
}

# In the lists below, ~ stands for the row.
sub about {
    my ($row, $sql) = @_;
    return $sql =~ s/~(?=[.:])/$row/gr;
}

my $WORD = q{('{red,green,blue,fox,dog,owl,ant,foxes}'::text[])[1 + $3 % 8]};
my $DAY = q{date '2024-03-01' + $3 / 8};

# Conditions that few rows pass, and others for each call.
my @NARROW = (
    '~.k = $1' => 10, '$1 = ~.r' => 4, '~.id = $3 / 2' => 3, '~.k = ANY (ARRAY[$1, $2])' => 2, '~.r IN ($1, $2, NULL)' => 1,
    '(~.k = $1 OR ~.r = $2)' => 2, '~.r IS NOT DISTINCT FROM $1' => 1, '~.v BETWEEN $3 AND $3 + 7' => 3,
    '~.id >= $3 / 2 AND ~.id < $3 / 2 + 4' => 2, '~.v % 16 = $3 % 16' => 1, '(~.k, ~.flag) = ($1, true)' => 0.5,
    '(~.v, ~.id) > ($3, 20) AND ~.v < $3 + 9' => 1, '~.n = $3 / 5 * 0.5' => 1, q{~.n::text = ($3 / 5 * 0.5)::text} => 1,
    "lower(~.s) = $WORD || ' fox'" => 1, "~.s LIKE $WORD || '%'" => 1, "~.s ILIKE '% ' || $WORD" => 0.5,
    "~.s ~ ('^' || $WORD)" => 0.5, "to_tsvector('english', ~.s) @@ plainto_tsquery('english', $WORD)" => 0.5,
    "~.at::date = $DAY" => 2, "~.at >= $DAY AND ~.at < $DAY + 1" => 1, q{extract(hour FROM ~.at) = $3 % 24} => 0.5,
    q{~.doc @> jsonb_build_object('a', $3 % 16)} => 1, q{(~.doc ->> 'a')::int = $3 % 16} => 1,
    '~.tags @> ARRAY[$3 % 16]' => 1, '$3 % 16 = ANY (~.tags)' => 1, '~.tags[2] = $3 % 16' => 0.5,
    '~.p <@ box(point($3 / 7, 0), point($3 / 7 + 2, 8))' => 1, '~.p <-> point($3 / 7, 8) < 2.5' => 0.5,
    '~.doubled = $3 / 10 * 2' => 1, '~.derived = $3 % 10' => 1, '~.late = $3 % 10' => 1,
    'CASE WHEN ~.flag THEN ~.k = $1 ELSE ~.r = $2 END' => 1, 'coalesce(~.v, 50) / 8 = $3 / 8' => 1,
    'spy(~.v) / 8 = $3 / 8' => 1, '800 / (~.v + 1) = 800 / ($3 + 1)' => 1,
);

# Conditions that many rows pass.
my @BROAD = (
    '~.v > 50' => 3, '~.v < $3' => 1, '~.v > 85' => 1, '~.flag' => 3, 'NOT ~.flag' => 1, '~.flag IS NOT TRUE' => 1,
    '~.tenant = 0' => 2, '~.r IS NULL' => 0.5, '~.v IS NOT NULL' => 0.5, '~.r <> $2' => 1, '~.k > $1' => 1,
    '~.v NOT IN (1, 2, 3, 5, 8, 13, 21, 34, 55, 89)' => 0.5, '~.k <> ALL (ARRAY[$1, $2])' => 0.5, '~.n > 5' => 1,
    q{~.s LIKE '%o%'} => 1, q{~.doc ? 'k1'} => 0.5, '~.tags && ARRAY[1, 2, 3, 4]' => 0.5, '~.late = 7' => 1,
    q{right(~.body, 1) < '2'} => 1, q{~.body LIKE '%xx%'} => 0.5, '~.id < 24' => 1, '~.id >= 24' => 1,
    '(~.v > 70 OR ~.r IS NULL)' => 1, 'NOT (~.v > 30 AND ~.flag)' => 1, 'spy(~.v) > 30' => 0.5,
    'CASE WHEN ~.v <> 50 THEN 100 / (~.v - 50) > 2 END' => 0.5, '1000 / (~.v + 1) > 20' => 1,
    q{~.tenant = current_setting('app.tenant')::int} => 1, 'hashtext(~::text) & 1 = 0' => 0.3,
);

# What a query shows of a row.
my @SHOWN = (
    '~.v' => 4, '~.k' => 1, '~.r' => 1, '~.n' => 3, '~.s' => 1, 'lower(~.s)' => 0.5, '~.at' => 1, '~.flag' => 1, '~.doc' => 1,
    '~.tags' => 0.5, '~.p' => 0.5, 'right(~.body, 2)' => 1.5, '~.doubled' => 1, '~.derived' => 1, '~.late' => 1.5,
    '~.tenant' => 0.5, 'hashtext(~::text)' => 0.7, '~.ctid' => 0.4, '~.xmin' => 0.4, '~.tableoid::int8 % 1000' => 0.2,
    q{''} => 2,
);

sub narrow { my ($row) = @_; return about($row, weighted(@NARROW)) }
sub broad { my ($row) = @_; return about($row, weighted(@BROAD)) }

sub shown {
    my ($self, @rows) = @_;
    my @parts = map { about($_, weighted(@SHOWN, '~.loose' => $self->{stored} ? 0 : 0.5)) } @rows, chance(0.3) ? $rows[0] : ();

    push @parts, pick(@{ $self->{calls} }) if @{ $self->{calls} } && $rows[0] eq 'a';
    return q{concat_ws(' ', } . join(', ', @parts) . ')';
}

sub subquery_condition {
    my ($self) = @_;
    my $from = 'FROM ' . $self->table . ' z WHERE ' . narrow('z');

    return pick("a.k IN (SELECT z.r $from)", "a.k = ANY (ARRAY(SELECT z.r $from))",
        "a.k = (SELECT z.r $from ORDER BY z.id, z.r LIMIT 1)", "(a.v > 95 OR a.k IN (SELECT z.r $from))",
        "a.v / 8 = (SELECT max(z.v) / 8 $from)", "(a.v = \$3 OR EXISTS (SELECT $from AND z.r = a.k))");
}

sub condition {
    my ($self) = @_;

    return weighted(narrow('a') => 10, narrow('a') . ' AND ' . broad('a') => 4,
        '(' . narrow('a') . ' OR ' . narrow('a') . ')' => 1, $self->subquery_condition => 2.5);
}

sub join_condition {
    my ($left, $right) = @_;
    my $on = weighted('<.r = >.k' => 8, '<.k = >.r' => 2, '<.k = >.k' => 1, '<.id = >.id' => 2, '<.v / 2 = >.id' => 2,
        '<.r = >.k AND <.tenant = >.tenant' => 1, '<.r = >.k AND <.v < >.v' => 1, '(<.r = >.k OR <.id = >.id)' => 0.5,
        '>.v BETWEEN <.v AND <.v + 2' => 0.5, 'lower(<.s) = lower(>.s)' => 0.5, '<.n = >.n' => 0.5,
        '<.r IS NOT DISTINCT FROM >.r' => 0.3, '<.id = >.v / 2' => 1, '<.at::date = >.at::date AND <.flag = >.flag' => 0.4,
        q{(<.doc ->> 'a')::int8 = coalesce(>.v, 3) % 16} => 0.5, '<.v + <.id = >.v' => 0.3);

    return $on =~ s/<\./$left./gr =~ s/>\./$right./gr;
}

# Each of the shapes below has the columns (id, k, v, x).
sub select_list {
    my ($self, @rows) = @_;
    return 'SELECT a.id, a.k, a.v, ' . $self->shown(@rows) . ' AS x';
}

sub scan {
    my ($self) = @_;
    return $self->select_list('a') . ' FROM ' . $self->table . ' a WHERE ' . $self->condition;
}

sub joined {
    my ($self) = @_;
    my ($t, $u, $w) = map { $self->table } 1 .. 3;
    my ($where, $on, $two) = ($self->condition, join_condition('a', 'b'), $self->select_list('a', 'b'));
    my ($some, $few, $one) = (broad('b'), narrow('b'), $self->select_list('a'));
    my $kind = pick('JOIN', 'JOIN', 'LEFT JOIN');

    return weighted(
        "$two FROM $t a JOIN $u b ON $on WHERE $where" => 6,
        "$two FROM $t a JOIN $u b ON $on WHERE $where AND $some" => 2,
        "$two FROM $t a JOIN $u b ON $on WHERE $few" => 2,
        "$two FROM $t a JOIN $u b ON $on WHERE $where AND $few" => 0.5,
        "$two FROM $t a LEFT JOIN $u b ON $on AND $some WHERE $where" => 3,
        "$two FROM $t a LEFT JOIN $u b ON $on WHERE $where AND coalesce(b.v, 0) < 50" => 1,
        "$two FROM $t a RIGHT JOIN $u b ON $on AND @{[ broad('a') ]} WHERE $few" => 1.5,
        "SELECT a.id, b.k, a.v, concat(a.x, b.x) AS x FROM ($one FROM $t a WHERE $where) a
             FULL JOIN ($one FROM $u a WHERE @{[ narrow('a') ]}) b ON a.v % 4 = b.v % 4" => 1,
        $self->select_list('a', 'b', 'c') . " FROM $t a $kind $u b ON $on @{[ pick('JOIN', $kind) ]} $w c
            ON @{[ join_condition(pick('a', 'b', 'b'), 'c') ]} WHERE $where" => 3);
}

sub subquery {
    my ($self) = @_;
    my ($t, $u) = map { $self->table } 1, 2;
    my ($where, $on, $one) = ($self->condition, join_condition('a', 'b'), $self->select_list('a'));
    my ($some, $few) = (broad('b'), narrow('b'));
    my $partners = "FROM $u b WHERE $on";

    return pick(
        "$one FROM $t a WHERE $where AND EXISTS (SELECT $partners AND $some)",
        "$one FROM $t a WHERE $where AND NOT EXISTS (SELECT $partners AND $some)",
        "$one FROM $t a LEFT JOIN $u b ON $on AND $some WHERE $where AND b.id IS NULL",
        "$one FROM $t a WHERE $where AND a.k NOT IN (SELECT b.r FROM $u b WHERE $few)",
        "$one FROM $t a WHERE $where AND a.r NOT IN (SELECT b.k FROM $u b WHERE $some)",
        "$one FROM $t a WHERE $where AND a.v > ALL (SELECT b.v FROM $u b WHERE $few)",
        "$one FROM $t a WHERE $where AND (a.v < 20 OR EXISTS (SELECT $partners))",
        "SELECT a.id, a.k, a.v, (a.r IN (SELECT b.r FROM $u b WHERE $few))::text AS x FROM $t a WHERE $where",
        "SELECT a.id, a.k, a.v, (SELECT concat(count(*), max(b.v)) $partners) AS x FROM $t a WHERE $where",
        "SELECT a.id, a.k, b.v, '' AS x FROM $t a, LATERAL (SELECT b.v $partners ORDER BY b.v LIMIT 2) b WHERE $where");
}

# Plans that may stop before their scans end.
sub early_stop {
    my ($self) = @_;
    my ($t, $u) = map { $self->table } 1, 2;
    my $from = pick("FROM $t a", "FROM $t a JOIN $u b ON " . join_condition('a', 'b')) . ' WHERE ' . $self->condition;
    my $value = pick("EXISTS (SELECT $from)", "(SELECT count(*) FROM (SELECT $from LIMIT 2) AS few)",
        "(SELECT @{[ pick('min', 'max') ]}(a.v) $from)", "(SELECT max(a.v) FROM $t a WHERE a.v < \$3)",
        "(SELECT min(a.id) FROM $t a WHERE a.id > \$3 / 2 AND @{[ broad('a') ]})");

    return "SELECT 0 AS id, \$1 AS k, 0 AS v, ${value}::text AS x";
}

sub sort_key {
    my ($row) = @_;
    return about($row, pick('~.v', '~.v', '~.v', '~.v / 10', '~.at', '~.s', '~.n', '~.r', '~.id', '~.p <-> point(8, 8)'))
        . pick(q{}, q{}, ' DESC', ' DESC', ' NULLS FIRST', ' DESC NULLS LAST');
}

sub top {
    my ($self) = @_;
    my ($t, $u) = map { $self->table } 1, 2;
    my ($order, $on) = (sort_key('a'), join_condition('a', 'b'));
    my $count = pick(1, 2, 3, 5, '1 + $3 % 4');
    my $limit = pick("LIMIT $count", "LIMIT $count", "LIMIT $count OFFSET \$3 % 3");
    my $where = weighted(broad('a') . ' AND a.id <> $3' => 3, $self->condition => 3, 'a.v >= $3' => 1, 'a.id > $3 / 2' => 1);
    my ($one, $two) = ($self->select_list('a'), $self->select_list('a', 'b'));
    my $all = 'a.id, a.v, a.k::text, x';
    my $rest = $self->{tables}->has_unique_ids($t) ? 'a.id' : $all;
    my $only_keys = "SELECT 0 AS id, \$1 AS k, a.v, '' AS x FROM $t a WHERE $where ORDER BY a.v";

    return weighted(
        "$one FROM $t a WHERE $where ORDER BY $order, $rest $limit" => 6,
        "$one FROM $t a WHERE $where ORDER BY $order, @{[ sort_key('a') ]}, $rest $limit" => 1,
        "$one FROM $t a WHERE $where ORDER BY $order FETCH FIRST ($count) ROWS WITH TIES" => 2,
        "$only_keys @{[ pick(q{}, 'DESC', 'NULLS FIRST') ]} $limit" => 1,
        "$one FROM $t a WHERE (a.v, a.id) > (\$3, 20) ORDER BY a.v, $rest LIMIT $count" => 1,
        "$two FROM $t a @{[ pick('JOIN', 'LEFT JOIN') ]} $u b ON $on WHERE $where
             ORDER BY @{[ sort_key(pick('a', 'a', 'b')) ]}, $all $limit" => 2,
        "$one FROM $t a WHERE $where AND NOT EXISTS (SELECT FROM $u b WHERE $on AND b.flag) ORDER BY $order, $rest $limit" => 1,
        "SELECT * FROM ($one FROM $t a WHERE $where ORDER BY $order, $rest $limit) a WHERE a.v > 30" => 1,
        # No row's place in these orders says whether it matters.
        "SELECT a.v / 10 AS id, \$1 AS k, count(*)::int AS v, sum(a.id)::text AS x FROM $t a WHERE $where
             GROUP BY 1 ORDER BY @{[ pick('1', '1 DESC', '3 DESC, 1') ]} $limit" => 1,
        "SELECT a.id, a.k, a.v, (@{[ pick('count(*) OVER ()', 'sum(a.v) OVER (PARTITION BY a.flag)') ]})::text AS x
             FROM $t a WHERE $where ORDER BY $order, $all $limit" => 1,
        "SELECT DISTINCT 0 AS id, \$1 AS k, a.v / 10 AS v, '' AS x FROM $t a WHERE $where ORDER BY v $limit" => 0.5,
        "SELECT a.id, a.k, a.v, unnest(a.tags[:a.v % 3])::text AS x FROM $t a WHERE $where ORDER BY $order, $all $limit" => 0.5);
}

sub compound {
    my ($self) = @_;
    my ($t, $u) = map { $self->table } 1, 2;
    my ($where, $few, $one) = ($self->condition, narrow('a'), $self->select_list('a'));
    my $bare = "SELECT 0 AS id, \$1 AS k, a.v / 20 AS v, '' AS x";
    my $window = pick('rank() OVER (ORDER BY a.v)', 'sum(a.n) OVER (PARTITION BY a.flag)', 'count(*) OVER (ORDER BY a.at)');

    return pick(
        "$one FROM $t a WHERE $where UNION ALL $one FROM $u a WHERE $few",
        "$bare FROM $t a WHERE $where @{[ pick('UNION', 'INTERSECT', 'EXCEPT', 'EXCEPT ALL') ]} $bare FROM $u a WHERE $few",
        "SELECT a.id, a.k, a.v, ($window)::text AS x FROM $t a WHERE $where",
        "SELECT id, k, v, '' AS x FROM (SELECT a.id, a.k, a.v, rank() OVER (ORDER BY a.v) FROM $t a WHERE $where) a WHERE rank < 3",
        "WITH c AS MATERIALIZED ($one FROM $t a WHERE $where)
             SELECT c.id, c.k, d.v, c.x FROM c JOIN c AS d ON d.id >= c.id JOIN $u b ON b.id = c.id",
        "SELECT a.tenant AS id, \$1 AS k, count(*)::int AS v, concat(sum(a.n), max(a.s)) AS x FROM $t a WHERE $where
             GROUP BY @{[ pick('a.tenant', 'ROLLUP (a.tenant)') ]}",
        "WITH RECURSIVE walk AS (SELECT a.id, a.k, a.r, a.v, 0 AS depth FROM $t a WHERE $where UNION ALL
             SELECT a.id, a.k, a.r, a.v, depth + 1 FROM walk JOIN $t a ON a.k = walk.r WHERE depth < 2 AND a.v < 40)
         SELECT id, k, v, depth::text AS x FROM walk");
}

# A reader of a view, which has the same four columns.
sub of_view {
    my ($self) = @_;
    my $view = pick(@{ $self->{views} });
    my $where = pick('a.k = $1', 'a.k = $1', 'a.id = $3 / 2', 'a.v BETWEEN $3 AND $3 + 15', '(a.k = $2 OR a.v > 90)',
        'a.k IN ($1, $2) AND a.v > 20', 'spy(a.v) / 20 = $3 / 20', q{a.x > $3::text AND a.id % 4 = $3 % 4});

    return weighted(
        "SELECT a.id, a.k, a.v, a.x FROM $view a WHERE $where" => 3,
        "SELECT a.id, \$1 AS k, 0 AS v, '' AS x FROM $view a WHERE $where" => 1,
        "SELECT a.id, a.k, a.v, a.x FROM $view a WHERE $where ORDER BY a.v, a.id, a.k::text, a.x LIMIT 2" => 1,
        "SELECT a.id, a.k, b.v, a.x FROM @{[ $self->table ]} b @{[ pick('JOIN', 'LEFT JOIN') ]} $view a ON a.k = b.r
             WHERE @{[ narrow('b') ]}" => 1);
}

# A query that fails, under any plan, if it meets a certain row.
sub fallible {
    my ($self) = @_;
    return $self->select_list('a') . ' FROM ' . $self->table . ' a WHERE 100 / (a.v - $3) > 20';
}

sub any {
    my ($self) = @_;
    my $shape = weighted(scan => 5, joined => 6, subquery => 4, early_stop => 1.5, top => 5, compound => 2,
        of_view => @{ $self->{views} } ? 2 : 0);

    return $self->$shape;
}

# The rows that a view without parameters offers to its readers.
sub many_rows {
    my ($self) = @_;
    my ($t, $u) = map { $self->table } 1, 2;

    return weighted(
        $self->select_list('a') . " FROM $t a" => 1,
        $self->select_list('a') . " FROM $t a WHERE " . broad('a') => 2,
        $self->select_list('a', 'b') . " FROM $t a @{[ pick('JOIN', 'LEFT JOIN') ]} $u b ON " . join_condition('a', 'b') => 2,
        "SELECT a.id, a.k, a.v, rank() OVER (PARTITION BY a.k ORDER BY a.v)::text AS x FROM $t a" => 1,
        $self->any => 4);
}

# What to group by, and for the reader of such groups, how $1 or $3 picks a few.
my @GROUPS = (
    [ '~.k', 'g = $1' ], [ '~.k', 'g IN ($1, $2)' ], [ '~.r', 'g = $1' ], [ '~.r', 'g IS NULL OR g = $2' ],
    [ '~.v / 10', 'g = $3 / 10' ], [ '~.v / 10', 'g >= $3 / 10' ], [ '~.id % 16', 'g = $3 % 16' ], [ '~.at::date', "g = $DAY" ],
    [ q{lower(split_part(~.s, ' ', 1))}, "g = $WORD" ], [ '~.derived', 'g = $3 % 10' ], [ '~.late', 'g <> $3 % 10' ],
    [ q{~.doc ->> 'a'}, 'g = ($3 % 16)::text' ], [ '~.n', 'g = $3 / 5 * 0.5' ], [ '~.id', 'g = $3 / 2' ],
);

my @AGGREGATES = (
    'count(*)' => 3, 'count(~.r)' => 1, 'sum(~.v)' => 3, 'avg(~.v)' => 2, 'sum(~.n)' => 4, 'avg(~.n)' => 2,
    'sum(~.v::int8 * 10000000000)' => 0.5, 'avg(~.v::int2)' => 0.5, 'sum(~.n * ~.v)' => 1, 'sum(~.late + ~.doubled)' => 1,
    q{sum(~.at - timestamptz '2024-03-01 00:00+00')} => 0.5, q{avg(~.v * interval '7 hours')} => 0.5, 'sum(~.v::money)' => 0.3,
    'min(~.v)' => 2, 'max(~.v)' => 2, 'max(~.at)' => 1, 'min(~.s)' => 1, 'max(right(~.body, 2))' => 0.5, 'max(~.tags)' => 0.3,
    'bool_and(~.flag)' => 1, 'bool_or(~.v > 80)' => 1, 'sum(1000 / (~.v + 1))' => 0.5, 'sum(spy(~.v))' => 0.3,
    'sum(~.v * 0.25::float8)' => 0.2, 'count(DISTINCT ~.v / 10)' => 0.2,
);

sub aggregate {
    my @rows = @_;
    my $call = about(pick(@rows), weighted(@AGGREGATES));

    return chance(0.2) ? "$call FILTER (WHERE " . broad(pick(@rows)) . ')' : $call;
}

sub sources {
    my ($self) = @_;
    my ($t, $u, $w) = map { $self->table } 1 .. 3;
    my $on = join_condition('a', 'b');

    return @{ weighted(
        [ "$t a", 'a' ] => 6, [ "$t a JOIN $u b ON $on", 'a', 'b' ] => 5, [ "$t a JOIN $t b ON $on", 'a', 'b' ] => 1,
        [ "$t a JOIN $u b ON $on JOIN $w c ON c.id = b.v / 2", 'a', 'b', 'c' ] => 1,
        [ "$t a LEFT JOIN $u b ON $on", 'a', 'b' ] => 0.3) };
}

# An aggregate query with the columns (g, c, a1, a2, a3), and for a view of it, its readers' queries.
# With "narrow", the query picks its rows itself, and every group's key prints in one way.
sub totals {
    my ($self, %options) = @_;
    my ($from, @rows) = $self->sources;
    my $ambiguous = $self->{tables}->keys_print_alike ? qr/\.n$/ : qr/\.[nkr]$/;
    my ($group, $picks) = @{ pick(grep { !$options{narrow} || $_->[0] !~ $ambiguous } @GROUPS) };
    my @keys = chance($options{narrow} ? 0.3 : 0.08) ? () : (about(pick(@rows), $group), chance(0.15) ? 'a.flag' : ());
    my @aggregates = map { aggregate(@rows) } 1 .. 3;
    my @conditions = ($options{narrow} ? narrow(pick('a', @rows)) : (), chance(0.4) ? broad(pick(@rows)) : ());
    my $count = pick('count(*)', 'count(*)', 'count(a.v)', 'sum(a.v) / 50', 'coalesce(max(a.v), 0) / 20 + count(*)');
    my $query = join q{ }, 'SELECT', $keys[0] // '0', "AS g, $count AS c,", join(', ', map { "$aggregates[$_ - 1] AS a$_" } 1 .. 3),
        "FROM $from", @conditions ? 'WHERE ' . join ' AND ', @conditions : (), @keys ? 'GROUP BY ' . join ', ', @keys : (),
        chance(0.2) ? 'HAVING ' . pick('count(*) > 1', 'sum(a.v) > 80', 'min(a.v) < 40') : (),
        @keys && chance(0.2) ? 'ORDER BY ' . join(', ', pick('c DESC', 'a1', 'a2 DESC'), @keys) . pick(q{}, ' LIMIT 5', ' LIMIT 8 OFFSET 1') : ();

    return $query if $options{narrow};
    return ($query, $self->readers_of_totals(@keys ? ($picks, $keys[0], $keys[0] =~ $ambiguous ? $from : ()) : ('c <> $3 % 8')));
}

# Any of a group's equal keys may stand for it, so there the reader asks whether some row has that one.
sub readers_of_totals {
    my ($self, $picks, $key, $ambiguous_in) = @_;
    my $g = $ambiguous_in ? "trim_scale(g) AS g, g IS NULL OR g::text IN (SELECT ${key}::text FROM $ambiguous_in) AS real" : 'g';

    return ("SELECT $g, c, a1, a2, a3 FROM <view> WHERE $picks",
        weighted("SELECT $g, @{[ pick('c', 'a1', 'a2, a3') ]} FROM <view> WHERE $picks" => 3,
            "SELECT $g, c, a1, a2, a3 FROM <view>" => 2,
            "SELECT $g, c, a1 FROM <view> WHERE c > \$3 % 5" => 1,
            "SELECT $g, a2, a3 FROM <view> WHERE ($picks) AND c > 1" => 1,
            "SELECT z.id, c, a1 FROM <view> JOIN @{[ $self->table ]} z ON z.id = c WHERE $picks" => 0.5));
}

1;
