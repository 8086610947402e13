# Generated functions, views and folds, and the reads that are compared.
#
# Each object exists twice: in the schema "cached", and in the schema "plain", which ashmemo never
# touches. A read is a statement for each side, with the parameters $1, $2 and $3 of Queries.pm.
package Calculations;

use strict;
use warnings;

use List::Util qw(max min);
use Queries;
use Random qw(below chance pick weighted);
use Tables;
use Time::HiRes qw(time);
use Wire;

my @SIDES = qw(plain cached);
my $UNCACHED = '/* memo off */';
my $CALLEES = qr/^f[1-4]$/;
my $SECONDS_A_CALL = 0.00012;

my %RESULTS = (
    'text' => q{SELECT string_agg(q::text, ' ' ORDER BY q::text) FROM (%s) AS q},
    'numeric' => 'SELECT avg(v) FROM (%s) AS q',
    'varchar' => 'SELECT x FROM (%s) AS q ORDER BY id, x LIMIT 1',
    'int[]' => 'SELECT ARRAY(SELECT v FROM (%s) AS q ORDER BY v DESC LIMIT 3)',
    'jsonb' => 'SELECT jsonb_agg(jsonb_build_array(id, x) ORDER BY id, x) FROM (%s) AS q',
    'SETOF text' => 'SELECT q::text FROM (%s) AS q',
);

# The weights say how often each kind is read.
sub new {
    my ($class, $tables, $weights) = @_;
    my $self = bless { tables => $tables, weights => $weights, objects => [], reads => {} }, $class;

    $self->add_view("v$_") for 1, 2;
    $self->add_function($_) for 1 .. 8;
    $self->add_page('page');
    $self->add_fold;
    $self->add_statement("s$_") for 1 .. 10;
    $self->add_totals("totals$_") for 1 .. 5;
    return $self;
}

sub on_side {
    my ($sql, $side) = @_;
    my $call = $side eq 'cached' ? 'memo_call' : q{};

    return $sql =~ s/\@\./$side./gr =~ s/<call>/$call/gr =~ s/\s+/ /gr;
}

sub is_ordered {
    my ($sql) = @_;
    return $sql =~ /ORDER BY (?:[^()]|\([^()]*\))*$/ && $sql !~ /WITH TIES/;
}

# A read has a name, a kind, the front end that it counts for, and either "sql" or "cached" and "plain". Also:
#   argument    the type of $1 and $2
#   expression  if it is a single value, so that one statement can get both sides for all keys
#   fallible    if it may fail for the rows that it meets
#   delivery    how it is mostly sent
#   calls       with how many sets of arguments; see ration()
sub add_read {
    my ($self, %read) = @_;

    $read{sql} //= "SELECT $read{expression}" if $read{expression};
    $read{$_} = on_side($read{$_} // $read{sql}, $_) for @SIDES;
    $read{plain} = "$UNCACHED $read{plain}";
    $read{cached} = "$UNCACHED $read{cached}" if $read{kind} ne 'statements';
    $read{argument} //= $self->{tables}->key_type;
    $read{delivery} //= weighted(prepared => 12, binary => 3, simple => 1);
    $read{front_end} //= $read{kind};
    $read{ordered} = is_ordered($read{plain});
    push @{ $self->{reads}{ $read{kind} } }, $self->{by_name}{ $read{name} } = \%read;
    return;
}

sub named {
    my ($self, $name) = @_;
    return $self->{by_name}{$name};
}

sub any_read {
    my ($self, $test) = @_;
    my $kind = weighted(map { $_ => $self->{weights}{$_} } sort keys %{ $self->{reads} });
    my @reads = grep { !$test || $test->($_) } @{ $self->{reads}{$kind} };

    # Nested calls take many times as long as the others.
    my $read = pick(@reads);
    return $read && (!$read->{nests} || chance(0.4)) ? $read : $self->any_read($test);
}

# A few slow queries would take most of a run's time, so they are called with fewer keys.
sub ration {
    my ($self, $wire) = @_;

    for my $read (values %{ $self->{by_name} }) {
        my $call = Wire::open_portal(q{}, q{}, 0, $self->arguments($read, 0)) . Wire::execute(q{}) . Wire::sync();
        my @seconds;

        $wire->run(Wire::parse(q{}, $read->{plain}, $self->parameter_types($read)) . $call);
        while (@seconds < 4 && (!@seconds || min(@seconds) > $SECONDS_A_CALL)) {
            my $started_at = time;

            $wire->run($call);
            push @seconds, time - $started_at;
        }
        $read->{calls} = $read->{plain} !~ /\$\d/ ? 1 : max(2, int(Tables::key_count() * min(1, $SECONDS_A_CALL / min(@seconds))));
    }
    return;
}

sub any_object {
    my ($self, $test) = @_;
    return pick(grep { !$test || $test->($_) } @{ $self->{objects} });
}

# A generator of queries that may use cached views and functions, if the object nests.
sub queries {
    my ($self, $object) = @_;
    my @callees = grep { $_->{kind} eq 'function' && $_->{name} =~ $CALLEES } @{ $self->{objects} };
    my @calls = map {
        ($_->{wrapped} ? q{} : '<call>') . "(\@.$_->{name}(a.k::$_->{argument}, a.k::$_->{argument}, 50))"
    } @callees;

    return Queries->new($self->{tables}, stored => $object->{stored},
        !$object->{nests} ? () : chance(0.6) ? (calls => \@calls) : (views => [ '@.v1', '@.v2' ]));
}

sub add_function {
    my ($self, $n) = @_;
    my %function = (
        kind => 'function', name => "f$n", wrapped => $n % 2, nests => $n > 6, volatile => $n == 6 && chance(0.5),
        fallible => $n == 6 && chance(0.2), argument => $self->{tables}->key_type, definer => chance(0.15),
        result => $n == 5 ? 'SETOF text' : weighted(text => 6, numeric => 1, varchar => 1, 'int[]' => 1, jsonb => 2),
        language => weighted(sql => 3, plpgsql => 5, dynamic => 0.3, $n > 6 ? () : (atomic => 1)));
    my $call = "\@.f$n(\$1, \$2, \$3)";

    # Under a LIMIT it is up to the plan whether the query meets the row that it fails on.
    $function{result} = 'text' if $function{fallible} && $RESULTS{ $function{result} } =~ /LIMIT/;
    $function{stored} = $function{language} eq 'atomic';
    push @{ $self->{objects} }, \%function;
    $self->add_read(%function{qw(name argument nests volatile fallible)}, kind => 'functions',
        front_end => $function{wrapped} ? 'wrapped functions' : 'memo_call',
        expression => $n == 5 ? "ARRAY(SELECT * FROM $call ORDER BY 1)" : $function{wrapped} ? $call : "<call>($call)");
    return;
}

sub add_view {
    my ($self, $name) = @_;

    push @{ $self->{objects} },
        { kind => 'view', name => $name, wrapped => 1, stored => 1, argument => $self->{tables}->key_type };
    $self->add_read(name => "${name}_whole", kind => 'views', sql => "SELECT * FROM \@.$name");
    $self->add_read(name => "${name}_part$_", kind => 'views',
        sql => Queries->new($self->{tables}, views => ["\@.$name"])->of_view) for 1, 2;
    return;
}

sub add_totals {
    my ($self, $name) = @_;
    my ($query, @readers) = $self->queries({ stored => 1 })->totals;

    return if !$self->{weights}{totals};
    push @{ $self->{objects} }, { kind => 'totals', name => $name, wrapped => 1, query => $query,
        # A reader that looks for a group's key in the tables must see the same rows there.
        invoker => scalar($readers[0] =~ / AS real/) };
    $self->add_read(name => "${name}_$_", kind => 'totals', front_end => 'aggregate views',
        sql => $readers[$_] =~ s/<view>/\@.$name/r) for 0 .. $#readers;
    return;
}

# In the text of the page's query, <1> stands for $1.
sub add_page {
    my ($self, $name) = @_;
    my $type = $self->{tables}->key_type;
    my $query = 'SELECT id, v, x FROM (' . $self->queries({})->any . ') AS q WHERE num_nulls($1, $2, $3) = 0';
    my $text = $query =~ s/\$([12])/(<$1>::$type)/gr =~ s/\$3/(<3>::int)/gr;

    $self->add_read(name => $name, kind => 'pages', argument => $type,
        cached => "SELECT item FROM memo_page(\$q\$$text\$q\$, '{v DESC, id, x}', 1000,
                       params => ARRAY[\$1::text, \$2::text, \$3::text])",
        plain => "SELECT to_jsonb(q) AS item FROM ($query) AS q ORDER BY v DESC, id, x");
    return;
}

sub add_fold {
    my ($self) = @_;

    push @{ $self->{objects} }, { kind => 'fold', name => 'balance' };
    $self->add_read(name => 'balance', kind => 'folds', argument => $self->{tables}->stream_type,
        cached => 'SELECT * FROM cached.balance($1)',
        plain => 'SELECT CASE WHEN count(*) > 0 THEN plain.replay(e ORDER BY position) END AS state,
                         max(position) AS last_position FROM events AS e WHERE stream = $1');
    return;
}

sub add_statement {
    my ($self, $name) = @_;
    my %traits = (nests => chance(0.08));
    my $queries = $self->queries(\%traits);
    my $shape = weighted(any => 30, totals => 8, fallible => 1);

    $self->add_read(name => $name, kind => 'statements', %traits, fallible => $shape eq 'fallible',
        sql => $queries->$shape(narrow => 1), delivery => weighted(simple => 8, prepared => 7, binary => 2, unnamed => 2));
    return;
}

sub function_body {
    my ($function, $query) = @_;
    my ($static, $dynamic) = $function->{result} =~ /SETOF/
        ? ("RETURN QUERY $query", "RETURN QUERY EXECUTE \$q\$$query\$q\$ USING \$1, \$2, \$3")
        : ("RETURN ($query)", "EXECUTE \$q\$$query\$q\$ INTO result USING \$1, \$2, \$3; RETURN result");
    my $type = $function->{result} =~ s/SETOF //r;
    my %bodies = (
        sql => "LANGUAGE sql AS \$\$ $query \$\$",
        atomic => "LANGUAGE sql BEGIN ATOMIC $query; END",
        plpgsql => "LANGUAGE plpgsql AS \$\$ BEGIN $static; END \$\$",
        dynamic => "LANGUAGE plpgsql AS \$\$ DECLARE result $type; BEGIN $dynamic; END \$\$");

    return $bodies{ $function->{language} };
}

sub define_function {
    my ($self, $function) = @_;
    my $shape = $function->{fallible} ? 'fallible' : 'any';
    my $query = sprintf $RESULTS{ $function->{result} }, $self->queries($function)->$shape;
    my ($name, $argument, $result) = @{$function}{qw(name argument result)};
    my $traits = join q{ }, $function->{volatile} ? 'VOLATILE' : 'STABLE', $function->{definer} ? 'SECURITY DEFINER' : ();

    return ("CREATE OR REPLACE FUNCTION \@.$name($argument, $argument, int) RETURNS $result $traits "
            . function_body($function, $query) . ';',
        $function->{definer} ? "ALTER FUNCTION \@.$name OWNER TO differential_owner;" : ());
}

sub view_of {
    my ($self, $name, $query, $invoker) = @_;
    my @arguments = ((map { $self->{tables}->any_key } 1, 2), below(100));
    my $options = $invoker || chance(0.45) ? 'WITH (security_invoker)' : chance(0.2) ? 'WITH (security_barrier)' : q{};

    return ("CREATE OR REPLACE VIEW \@.$name $options AS " . $query =~ s/\$([123])/$arguments[$1 - 1]/gr . ';',
        chance(0.3) ? "ALTER VIEW \@.$name OWNER TO differential_owner;" : ());
}

sub define_view {
    my ($self, $view) = @_;
    my $query = $self->queries($view)->many_rows;

    return $self->view_of($view->{name}, "SELECT id, k::$view->{argument}, v, x FROM ($query) AS q");
}

# Its readers depend on its columns, so it only gets other constants and options.
sub define_totals {
    my ($self, $view) = @_;
    return $self->view_of(@{$view}{qw(name query invoker)});
}

sub define_fold {
    return 'CREATE OR REPLACE FUNCTION @.step(bigint, events) RETURNS bigint LANGUAGE plpgsql STABLE
        AS $$ BEGIN RETURN ($1 * ' . (2 + below(50)) . ' + $2.amount) % 1000003; END $$;';
}

sub on_both_sides {
    my @statements = @_;
    return map { (on_side($_, 'plain'), on_side($_, 'cached')) } @statements;
}

# Give an object a body, or a new one.
sub define {
    my ($self, $object) = @_;
    my $method = "define_$object->{kind}";

    return on_both_sides($self->$method($object));
}

sub wrap {
    my ($object) = @_;
    return "SELECT FROM memo_wrap('cached.$object->{name}', tags => '{$object->{name}}'"
        . (chance(0.5) ? q{, vary => '{app.claims->sub}');} : ');');
}

sub create {
    my ($self) = @_;

    return ((map { ($self->define($_), $_->{wrapped} ? wrap($_) : ()) } @{ $self->{objects} }),
        q{CREATE AGGREGATE plain.replay(events) (SFUNC = plain.step, STYPE = bigint, INITCOND = '1');},
        "SELECT FROM memo_fold('cached.balance', 'events', 'stream', 'position', 'cached.step', '1',
             every_events => @{[ pick(1, 1, 3) ]});");
}

sub any_redefinition {
    my ($self) = @_;
    return $self->define($self->any_object);
}

# memo_call checks the right to its function when it is called, and the server when a query starts.
# They differ in a query that has no row, so the functions that queries give to memo_call keep theirs.
sub any_change_of_rights {
    my ($self) = @_;
    my $object = $self->any_object(sub { $_[0]{kind} ne 'fold' && ($_[0]{wrapped} || $_[0]{name} !~ $CALLEES) });
    my $right = $object->{kind} eq 'function' ? "EXECUTE ON FUNCTION \@.$object->{name}" : "SELECT ON \@.$object->{name}";

    return on_both_sides("GRANT $right TO differential_group;", "REVOKE $right FROM PUBLIC, differential_tenant;") if chance(0.4);
    return map { "GRANT $_ IN SCHEMA cached, plain TO differential_tenant;" } 'EXECUTE ON ALL FUNCTIONS', 'SELECT ON ALL TABLES';
}

sub any_rewrapping {
    my ($self) = @_;
    my $object = $self->any_object(sub { $_[0]{wrapped} });

    return "SELECT FROM memo_unwrap('cached.$object->{name}'); " . wrap($object);
}

sub any_invalidation {
    my ($self) = @_;
    my $name = $self->any_object->{name};

    return 'SELECT FROM ' . pick("memo_invalidate('cached.$name');", "memo_invalidate_tag('$name');");
}

# A query for the types of the keys and the texts of their values, which learn_keys() takes.
sub keys_query {
    my ($self) = @_;
    my $tables = $self->{tables};

    return map {
        "SELECT '$_', '$_'::regtype::oid, string_agg(@{[ $tables->key('i', $_) ]}::text, '|' ORDER BY i)
         FROM generate_series(0, @{[ Tables::key_count() - 1 ]}) AS i;"
    } $tables->key_types;
}

sub learn_keys {
    my ($self, @lines) = @_;

    for my $line (@lines) {
        my ($type, $oid, @texts) = split /\|/, $line;

        $self->{oids}{$type} = $oid;
        $self->{arguments}{$type} = [ map { [ @texts[ $_, ($_ * 7 + 3) % @texts ], $_ * 6 + 2 ] } 0 .. $#texts ];
    }
    return;
}

sub parameter_types {
    my ($self, $read) = @_;
    my $int4 = 23;

    return (($self->{oids}{ $read->{argument} }) x 2, $int4);
}

# The texts of $1, $2 and $3 for the call with this number.
sub arguments {
    my ($self, $read, $number) = @_;
    return @{ $self->{arguments}{ $read->{argument} }[$number] };
}

sub literals {
    my ($self, $read, $number) = @_;
    my ($first, $second, $third) = $self->arguments($read, $number);

    return ("('$first'::$read->{argument})", "('$second'::$read->{argument})", $third);
}

sub with_parameters {
    my ($self, $read, $side) = @_;
    return $read->{$side} =~ s/<([123])>/\$$1/gr;
}

sub with_literals {
    my ($self, $read, $side, $number) = @_;

    return $read->{texts}{$side}[$number] //= do {
        my @literals = $self->literals($read, $number);
        $read->{$side} =~ s/\$([123])/$literals[$1 - 1]/gr =~ s/<([123])>/\$$1/gr;
    };
}

# One statement, and so one snapshot, with the two sides of an expression in a row for each call.
sub both_sides {
    my ($self, $read, @sides) = @_;
    my $calls = join ', ', map { '(' . join(', ', $self->literals($read, $_)) . ')' } 0 .. $read->{calls} - 1;
    my $columns = join ', ', map { on_side($read->{expression}, $_) =~ s/\$([123])/column$1/gr } @sides;

    return "$UNCACHED SELECT $columns FROM (VALUES $calls) AS calls";
}

1;
