# Generated functions, views and folds.
#
# Each exists twice: in the schema "cached", and in the schema "plain", which ashmemo never touches.
# The cached twin raises a notice whenever it runs, so hits are counted from outside the cache.
# In the queries, @ stands for the twin's schema and <call> for a memo_call on the cached side.
package Calculations;

use strict;
use warnings;

use Random qw(below chance pick weighted);

my @SIDES = qw(plain cached);

my %RESULTS = (
    'text' => q{SELECT count(*) || ':' || coalesce(sum(v * (id + 1)), 0) FROM (%s) AS q},
    'numeric' => 'SELECT avg(v) FROM (%s) AS q',
    'int' => 'SELECT v FROM (%s) AS q ORDER BY id, v LIMIT 1',
    'int[]' => 'SELECT ARRAY(SELECT v FROM (%s) AS q ORDER BY v DESC LIMIT 3)',
    'jsonb' => 'SELECT jsonb_object_agg(bucket, total) FROM (SELECT id %% 3 AS bucket, sum(v) AS total '
        . 'FROM (%s) AS q GROUP BY 1 HAVING sum(v) > 20) AS g',
    'SETOF int' => 'SELECT v FROM (%s) AS q',
);

sub new {
    my ($class, $tables) = @_;
    my $self = bless { tables => $tables, all => [] }, $class;

    $self->add(kind => 'view', name => "v$_", wrapped => 1) for 1, 2;
    for my $n (1 .. 10) {
        $self->add(
            kind => 'function', name => "f$n", wrapped => $n % 2, nests => $n > 6, volatile => $n == 6,
            argument => $tables->key_type, result => $n == 5 ? 'SETOF int' : pick(grep { !/SETOF/ } sort keys %RESULTS),
            language => weighted(sql => 4, plpgsql => 4, dynamic => 0.7, $n > 6 ? () : (atomic => 1)),
            definer => chance(0.15));
    }
    $self->add(kind => 'fold', name => 'balance', argument => $tables->stream_type, every => pick(1, 1, 3));
    return $self;
}

sub add {
    my ($self, %calculation) = @_;

    push @{ $self->{all} }, \%calculation;
    return;
}

sub any {
    my ($self, $test) = @_;
    return pick(grep { !$test || $test->($_) } @{ $self->{all} });
}

sub front_end {
    my ($self, $name) = @_;
    my ($calculation) = grep { $_->{name} eq $name } @{ $self->{all} };

    return "$calculation->{kind}s" if $calculation->{kind} ne 'function';
    return $calculation->{wrapped} ? 'wrapped functions' : 'memo_call';
}

sub relation {
    my ($self, $calculation) = @_;
    my $stored = $calculation->{kind} eq 'view' || $calculation->{language} eq 'atomic';

    return pick('@.v1', '@.v2') if $calculation->{nests} && chance(0.15);
    return $self->{tables}->any_name($stored);
}

sub condition {
    my ($self, $calculation) = @_;
    my $other = $self->relation($calculation);

    return weighted(
        'a.k = $1' => 8, '$1 = a.r' => 4, 'a.k = $1 AND a.v > 30' => 2, 'a.k = $1 AND a.r <> $2' => 1,
        'a.k = ANY (ARRAY[$1, $2])' => 3, 'a.r IN ($1, $2)' => 1, '(a.k = $1 OR a.r = $2)' => 1,
        'a.k > $1 AND a.v < 10' => 0.5, 'a.r IS NOT DISTINCT FROM $1' => 0.5,
        "a.k = (SELECT r FROM $other WHERE k = \$1 ORDER BY id, r LIMIT 1)" => 2,
        "a.k = ANY (ARRAY(SELECT r FROM $other WHERE k = \$1))" => 1,
        "a.k IN (SELECT r FROM $other WHERE k = \$1)" => 1);
}

sub nested_call {
    my ($self) = @_;
    my $callee = $self->any(sub { $_[0]{kind} eq 'function' && $_[0]{name} =~ /^f[1-4]$/ });
    my $call = "\@.$callee->{name}(a.r::$callee->{argument}, a.k::$callee->{argument})";

    $call = "<call>($call)" if !$callee->{wrapped} && chance(0.7);
    return "coalesce(hashtext(${call}::text) & 63, 0)";
}

# A query with the columns (id, k, r, v), which may use the keys $1 and $2.
sub query {
    my ($self, $calculation) = @_;
    my ($t, $u, $w) = map { $self->relation($calculation) } 1 .. 3;
    my $where = $self->condition($calculation);
    my $on = pick('b.k = a.r', 'b.k = a.r', 'b.r = a.k', 'b.k = a.k');
    my $select = 'SELECT a.id, a.k, a.r, a.v';

    return "$select + @{[ $self->nested_call ]} AS v FROM $t a WHERE $where"
        if $calculation->{nests} && chance(0.7);
    return pick(
        "$select FROM $t a WHERE $where",
        "$select + b.v AS v FROM $t a JOIN $u b ON $on WHERE $where",
        "$select + b.v + c.v AS v FROM $t a JOIN $u b ON $on JOIN $w c ON c.k = b.r WHERE $where",
        "$select + coalesce(b.v, 7) AS v FROM $t a LEFT JOIN $u b ON $on AND b.v > 40 WHERE $where",
        "SELECT coalesce(a.id, b.id) AS id, a.k, b.r, coalesce(a.v, 1) + coalesce(b.v, 2) AS v
         FROM (SELECT * FROM $t a WHERE $where) a FULL JOIN (SELECT * FROM $u WHERE k = \$2) b ON a.v % 4 = b.v % 4",
        "$select FROM $t a WHERE $where AND EXISTS (SELECT FROM $u b WHERE $on AND b.v > a.v)",
        "$select FROM $t a WHERE $where AND NOT EXISTS (SELECT FROM $u b WHERE $on AND b.v > 60)",
        "$select FROM $t a LEFT JOIN $u b ON $on AND b.v > 60 WHERE $where AND b.id IS NULL",
        "$select FROM $t a WHERE $where AND a.v % 5 NOT IN (SELECT v % 5 FROM $u WHERE k = \$2)",
        "$select + (SELECT coalesce(max(v), 0) FROM $u b WHERE $on) AS v FROM $t a WHERE $where",
        "$select + b.v AS v FROM $t a, LATERAL (SELECT v FROM $u b WHERE $on ORDER BY v LIMIT 2) b WHERE $where",
        "$select FROM $t a WHERE $where UNION ALL $select FROM $u a WHERE a.r = \$2",
        "$select + (rank() OVER (ORDER BY a.v))::int AS v FROM $t a WHERE $where",
        "WITH RECURSIVE walk AS ($select, 0 AS depth FROM $t a WHERE $where UNION ALL
             $select, depth + 1 FROM walk JOIN $t a ON a.k = walk.r WHERE depth < 2 AND a.v < 40)
         $select FROM walk a");
}

sub on_side {
    my ($sql, $side) = @_;
    my $call = $side eq 'cached' ? 'memo_call' : q{};

    return $sql =~ s/\@/$side/gr =~ s/<call>/$call/gr;
}

sub function_body {
    my ($calculation, $query, $side) = @_;
    my $ran = $side eq 'cached' ? "ran('$calculation->{name}', \$1::text);" : q{};
    my ($select, $perform) = map { $ran && "$_ $ran" } qw(SELECT PERFORM);
    my ($static, $dynamic) = $calculation->{result} =~ /SETOF/
        ? ("RETURN QUERY $query", "RETURN QUERY EXECUTE \$q\$$query\$q\$ USING \$1, \$2")
        : ("RETURN ($query)", "EXECUTE \$q\$$query\$q\$ INTO result USING \$1, \$2; RETURN result");
    my $type = $calculation->{result} =~ s/SETOF //r;
    my %bodies = (
        sql => "LANGUAGE sql AS \$\$ $select $query \$\$",
        atomic => "LANGUAGE sql BEGIN ATOMIC $select $query; END",
        plpgsql => "LANGUAGE plpgsql AS \$\$ BEGIN $perform $static; END \$\$",
        dynamic => "LANGUAGE plpgsql AS \$\$ DECLARE result $type; BEGIN $perform $dynamic; END \$\$");

    return $bodies{ $calculation->{language} };
}

sub define_function {
    my ($self, $calculation) = @_;
    my $query = sprintf $RESULTS{ $calculation->{result} }, $self->query($calculation);
    my ($name, $argument, $result) = @{$calculation}{qw(name argument result)};
    my $traits = join q{ }, $calculation->{volatile} ? 'VOLATILE' : 'STABLE',
        $calculation->{definer} ? 'SECURITY DEFINER' : ();

    return map {
        "CREATE OR REPLACE FUNCTION $_.$name($argument, $argument) RETURNS $result $traits "
            . function_body($calculation, on_side($query, $_), $_) . ';'
    } @SIDES;
}

sub define_view {
    my ($self, $calculation) = @_;
    my $tables = $self->{tables};
    my $type = $calculation->{argument} //= $tables->key_type;
    my @keys = map { $tables->any_key } 1, 2;
    my $query = $self->query($calculation) =~ s/\$([12])/$keys[$1 - 1]/gr;
    my $options = chance(0.5) ? 'WITH (security_invoker)' : q{};
    my $rows = "$options AS SELECT id, k::$type, r::$type, v FROM ($query) AS q";
    my $name = $calculation->{name};

    # The last branch returns nothing, but it runs whatever the plan of the first is.
    return ("CREATE OR REPLACE VIEW plain.$name $rows;",
        "CREATE OR REPLACE VIEW cached.$name $rows
         UNION ALL SELECT NULL, NULL, NULL, NULL WHERE (SELECT NOT ran('$name', ''));");
}

sub define_fold {
    my ($self, $calculation) = @_;
    my $next = '($1 * ' . (2 + below(50)) . ' + $2.amount) % 1000003';

    return (
        "CREATE OR REPLACE FUNCTION plain.step(bigint, events) RETURNS bigint LANGUAGE plpgsql STABLE
             AS \$\$ BEGIN RETURN $next; END \$\$;",
        "CREATE OR REPLACE FUNCTION cached.step(bigint, events) RETURNS bigint LANGUAGE plpgsql STABLE
             AS \$\$ BEGIN PERFORM ran('$calculation->{name}', \$2.stream::text); RETURN $next; END \$\$;");
}

# Give a calculation a body, or a new one.
sub define {
    my ($self, $calculation) = @_;
    my $method = "define_$calculation->{kind}";

    return join "\n", $self->$method($calculation);
}

sub wrap {
    my ($calculation) = @_;
    return "SELECT FROM memo_wrap('cached.$calculation->{name}', tags => '{$calculation->{name}}');";
}

sub create {
    my ($self) = @_;
    my $fold = $self->{all}[-1];

    return (
        q{CREATE FUNCTION ran(name text, argument text) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
              BEGIN RAISE NOTICE 'ran % %', name, argument; RETURN true; END $$;},
        (map { ($self->define($_), $_->{wrapped} ? wrap($_) : ()) } @{ $self->{all} }),
        q{CREATE AGGREGATE plain.replay(events) (SFUNC = plain.step, STYPE = bigint, INITCOND = '1');},
        "SELECT FROM memo_fold('cached.$fold->{name}', 'events', 'stream', 'position', 'cached.step', '1',
             every_events => $fold->{every});");
}

sub any_redefinition {
    my ($self) = @_;
    return $self->define($self->any);
}

sub any_rewrapping {
    my ($self) = @_;
    my $calculation = $self->any(sub { $_[0]{wrapped} });

    return "SELECT FROM memo_unwrap('cached.$calculation->{name}'); " . wrap($calculation);
}

sub any_invalidation {
    my ($self) = @_;
    my $name = $self->any->{name};

    return "SELECT FROM " . pick("memo_invalidate('cached.$name');", "memo_invalidate_tag('$name');");
}

# The two expressions that must be equal for the key with the number i.
sub expressions {
    my ($self, $calculation) = @_;
    my ($tables, $name) = ($self->{tables}, $calculation->{name});
    my ($p, $q) = map { $tables->key($_, $calculation->{argument}) } 'i', '(i * 7 + 3) % ' . $tables->key_count;

    return ("cached.$name($p)", "(SELECT (CASE WHEN count(*) > 0 THEN plain.replay(e ORDER BY position) END,
                                          max(position)) FROM events AS e WHERE stream = $p)")
        if $calculation->{kind} eq 'fold';

    my $call = "\@.$name($p, $q)";
    my $expression =
          $calculation->{kind} eq 'view' ? "ARRAY(SELECT (id, v) FROM \@.$name ORDER BY 1)"
        : $calculation->{result} =~ /SETOF/ ? "ARRAY(SELECT * FROM $call ORDER BY 1)"
        : $calculation->{wrapped} ? $call
        : "<call>($call)";
    return map { on_side($expression, $_) } qw(cached plain);
}

# One statement, and so one snapshot, that compares a calculation for each key. It returns
# "compared|name|count|differences". A VOLATILE function takes snapshots of its own unless the
# transaction keeps one, and then it is only called.
sub comparison {
    my ($self, $calculation, $keeps_snapshot) = @_;
    my ($cached, $plain) = $self->expressions($calculation);
    my $last = $calculation->{kind} eq 'view' ? 0 : $self->{tables}->key_count - 1;
    my @columns = ("($cached)::text AS cached", "($plain)::text AS plain");

    return "SELECT 'called', count($cached) FROM generate_series(0, $last) AS i"
        if $calculation->{volatile} && !$keeps_snapshot;

    @columns = reverse @columns if chance(0.3);

    # The fold of an empty stream runs no step, and must not be counted as a hit.
    return "SELECT 'compared', '$calculation->{name}', count(*) FILTER (WHERE plain IS DISTINCT FROM '(,)'),
            string_agg(format('key %s: cached %L, plain %L', i, cached, plain), '; ')
                FILTER (WHERE cached IS DISTINCT FROM plain)
        FROM (SELECT i, @{[ join ', ', @columns ]} FROM generate_series(0, $last) AS i OFFSET 0) AS pairs";
}

1;
