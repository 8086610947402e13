# Generated tables, and the statements that change their rows or their shape.
#
# Every table has the columns (id, k, r, v, tenant). k and r hold one of a few keys, in types
# that compare with each other, so any table joins with any other.
package Tables;

use strict;
use warnings;

use List::Util qw(shuffle);
use Random qw(below chance pick weighted);

my $KEYS = 32;
my $ROWS = 96;
my $POSITIONS = 12;

# How the number # becomes a key, and the types that can hold it. ? is a digit that leaves it equal.
my @FAMILIES = (
    [ '#', qw(int2 int4 int8) ],
    [ q{'key ' || #}, qw(text varchar) ],
    [ 'round(# * 0.5, 1 + ?)', qw(numeric) ],
    [ 'md5(#::text)', qw(uuid) ],
    [ q{date '2024-02-20' + #}, qw(date timestamp) ],
    [ '# * 0.25', qw(float4 float8) ],
    [ 'int4send(#)', qw(bytea) ],
    [ q{# * interval '12 hours'}, qw(interval) ],
);

# Consecutive seeds go through all the families.
sub new {
    my ($class, $seed) = @_;
    my ($formula, @types) = @{ $FAMILIES[ $seed % @FAMILIES ] };
    my $self = bless { formula => $formula, types => \@types }, $class;
    my @layouts = shuffle('plain', 'plain', 'range', pick('hash', 'inherited'), 'plain');

    for my $n (1 .. @layouts) {
        my $layout = $layouts[ $n - 1 ];

        push @{ $self->{tables} }, {
            name => "t$n", layout => $layout, k => $self->key_type, r => $self->key_type,
            parts => [ $layout eq 'plain' ? () : ("t${n}_a", "t${n}_b") ],
            # Views and BEGIN ATOMIC bodies keep off this one, as they would forbid a change of type.
            retyped => $n == @layouts };
    }
    $self->{stream_type} = $self->key_type;
    return $self;
}

sub key_count { return $KEYS }

sub key_type {
    my ($self) = @_;
    return pick(@{ $self->{types} });
}

sub stream_type {
    my ($self) = @_;
    return $self->{stream_type};
}

# The key with this number, which is an SQL expression.
sub key {
    my ($self, $number, $type, $digit) = @_;
    my $key = $self->{formula} =~ s/#/($number)/r;

    $digit //= 0;
    return '(' . ($key =~ s/\?/$digit/r) . ")::$type";
}

sub any_key {
    my ($self, $type) = @_;
    return $self->key(below($KEYS), $type // $self->key_type, below(3));
}

sub any_name {
    my ($self, $for_stored_query) = @_;
    my $table = pick(grep { !($for_stored_query && $_->{retyped}) } @{ $self->{tables} });

    return @{ $table->{parts} } && chance(0.1) ? pick(@{ $table->{parts} }) : $table->{name};
}

sub rows {
    my ($self, $table, $first, $last, $keys) = @_;
    my $salt = below(1e6);
    my ($k, $r, $v) = map { "(hashint4(i * 3 + $_ + $salt) & 65535)" } 0 .. 2;

    $keys //= $KEYS;
    return sprintf 'SELECT i AS id, %s AS k, CASE WHEN i %% 13 > 0 THEN %s END AS r, %s %% 100 AS v, '
        . 'i %% 2 AS tenant FROM generate_series(%d, %d) AS i',
        $self->key("$k % $keys", $table->{k}, below(3)), $self->key("$r % $keys", $table->{r}, below(3)),
        $v, $first, $last;
}

sub first_events {
    my ($self) = @_;

    return sprintf 'INSERT INTO events SELECT %s, p, %d + p + s '
        . 'FROM generate_series(0, %d) AS s, generate_series(0, 3) AS p;',
        $self->key('s', $self->{stream_type}), below(100), $KEYS - 1;
}

sub policy {
    return pick(q{tenant = current_setting('app.tenant')::int}, 'tenant = my_tenant()',
        'tenant = (SELECT my_tenant()) OR id % ' . (2 + below(4)) . ' = 0');
}

sub index_on {
    my ($name, $column) = @_;
    my $shape = pick("($column)", "($column)", "($column, id) INCLUDE (v)", "USING hash ($column)",
        "($column) WHERE tenant = 0");

    return "CREATE INDEX IF NOT EXISTS ${name}_$column ON $name $shape;";
}

my $UPPER_RANGE = 'FOR VALUES FROM (' . $ROWS / 2 . ') TO (MAXVALUE)';

sub create_table {
    my ($self, $table) = @_;
    my ($name, $first, $second) = ($table->{name}, @{ $table->{parts} }, q{}, q{});
    my $head = "CREATE TABLE $name (id int, k $table->{k}, r $table->{r}, v int, tenant int)";
    my %layouts = (
        plain => "$head; ALTER TABLE $name ADD PRIMARY KEY (id);",
        hash => "$head PARTITION BY HASH (k);
            CREATE TABLE $first PARTITION OF $name FOR VALUES WITH (MODULUS 2, REMAINDER 0);
            CREATE TABLE $second PARTITION OF $name FOR VALUES WITH (MODULUS 2, REMAINDER 1);",
        range => "$head PARTITION BY RANGE (id);
            CREATE TABLE $first PARTITION OF $name FOR VALUES FROM (MINVALUE) TO (@{[ $ROWS / 2 ]});
            CREATE TABLE $second (tenant int, v int, r $table->{r}, k $table->{k}, id int);
            ALTER TABLE $name ATTACH PARTITION $second $UPPER_RANGE;",
        inherited => "$head; CREATE TABLE $first () INHERITS ($name); CREATE TABLE $second () INHERITS ($name);
            INSERT INTO $first @{[ $self->rows($table, 0, 15) ]};
            INSERT INTO $second @{[ $self->rows($table, 16, 31) ]};",
    );

    return ($layouts{ $table->{layout} },
        "INSERT INTO $name " . $self->rows($table, 0, $ROWS - 1) . ';',
        (map { index_on($name, $_) } grep { chance(0.75) } qw(k r)),
        "CREATE POLICY own ON $name USING (" . policy() . ');',
        chance(0.5) ? "ALTER TABLE $name ENABLE ROW LEVEL SECURITY;" : (), "ANALYZE $name;");
}

sub my_tenant {
    my $shift = below(2);

    return "CREATE OR REPLACE FUNCTION my_tenant() RETURNS int LANGUAGE plpgsql STABLE AS \$\$
        BEGIN RETURN (current_setting('app.tenant')::int + $shift) % 2; END \$\$;";
}

sub create {
    my ($self) = @_;
    my ($source, $target) = map { $_->{name} } grep { $_->{layout} eq 'plain' } @{ $self->{tables} };

    return (my_tenant(), (map { $self->create_table($_) } @{ $self->{tables} }),
        "CREATE TABLE events (stream $self->{stream_type}, position int, amount int,
             PRIMARY KEY (stream, position));", $self->first_events,
        "CREATE FUNCTION follow() RETURNS trigger LANGUAGE plpgsql AS \$\$
             BEGIN UPDATE $target SET v = (v + 1) % 100 WHERE id = OLD.id; RETURN NULL; END \$\$;",
        "CREATE CONSTRAINT TRIGGER follow AFTER DELETE ON $source INITIALLY DEFERRED
             FOR EACH ROW WHEN (OLD.id < $ROWS) EXECUTE FUNCTION follow();");
}

sub event_write {
    my ($self) = @_;
    my ($stream, $other) = map { $self->any_key($self->{stream_type}) } 1, 2;
    my ($position, $amount) = (1 + below($POSITIONS), below(100));

    return pick(
        "INSERT INTO events SELECT $stream, max(position) + 1, $amount FROM events WHERE stream = $stream
             HAVING max(position) < $POSITIONS;",
        "INSERT INTO events VALUES ($stream, $position, $amount)
             ON CONFLICT (stream, position) DO UPDATE SET amount = $amount;",
        "UPDATE events SET stream = $other WHERE stream = $stream AND position = $position;",
        "DELETE FROM events WHERE stream = $stream AND position @{[ pick('=', '>=') ]} $position;");
}

# A write. However many there are, the tables keep about their size.
sub any_write {
    my ($self) = @_;
    return $self->event_write if chance(0.2);

    my $table = pick(@{ $self->{tables} });
    my ($name, $id, $v) = ($table->{name}, below($ROWS), below(100));
    my $part = pick($name, @{ $table->{parts} });
    my ($k, $r) = map { $self->any_key($table->{$_}) } qw(k r);
    my $few = $self->rows($table, $id, $id + 2 < $ROWS ? $id + 2 : $id);
    my $many = $self->rows($table, 1000, 1700, 5000);

    return weighted(
        "UPDATE $part SET v = $v WHERE id = $id;" => 6,
        "UPDATE $name SET k = $k WHERE id = $id;" => 4,
        "UPDATE $part SET r = @{[ pick($r, $r, $r, 'NULL') ]} WHERE id = $id;" => 4,
        "UPDATE $name SET tenant = 1 - tenant WHERE id = $id;" => 1,
        "UPDATE $name SET id = @{[ below($ROWS) ]} WHERE id = $id;" => 1,
        "UPDATE $name SET v = (v + 1) % 100 WHERE r = $r;" => 2,
        "UPDATE $name SET v = (v + 1) % 100;" => 0.2,
        "DELETE FROM $part WHERE id = $id;" => 2,
        "DELETE FROM $name WHERE k = $k;" => 0.5,
        "INSERT INTO $name SELECT * FROM ($few) AS n WHERE id NOT IN (SELECT id FROM $name);" => 5,
        "MERGE INTO $name AS t USING ($few) AS n ON t.id = n.id WHEN MATCHED THEN UPDATE SET v = n.v
             WHEN NOT MATCHED THEN INSERT VALUES (n.id, n.k, n.r, n.v, n.tenant);" => 2,
        # More keys than a transaction tracks one by one, and then the write that stays.
        "WITH n AS (INSERT INTO $name $many) SELECT WHERE false;
         DELETE FROM $name WHERE id >= 1000; UPDATE $name SET v = $v WHERE id = $id;" => 0.3);
}

sub toggle_part {
    my ($table) = @_;
    my ($name, $part) = ($table->{name}, $table->{parts}[1]);
    my $bounds = $table->{layout} eq 'hash' ? 'FOR VALUES WITH (MODULUS 2, REMAINDER 1)' : $UPPER_RANGE;
    my ($leave, $join) = $table->{layout} eq 'inherited'
        ? ("$part NO INHERIT $name", "$part INHERIT $name")
        : ("$name DETACH PARTITION $part", "$name ATTACH PARTITION $part $bounds");

    return "DO \$\$ BEGIN IF EXISTS (SELECT FROM pg_inherits WHERE inhrelid = '$part'::regclass)
        THEN ALTER TABLE $leave; ELSE ALTER TABLE $join; END IF; END \$\$;";
}

# DDL that changes what queries return.
sub any_visible_ddl {
    my ($self) = @_;
    my $table = pick(@{ $self->{tables} });
    my $name = $table->{name};
    my $retyped = $self->{tables}[-1]{name};

    return pick(
        "TRUNCATE $name; INSERT INTO $name " . $self->rows($table, 0, $ROWS / 2 - 1) . ';',
        'TRUNCATE events; ' . $self->first_events,
        toggle_part(pick(grep { @{ $_->{parts} } } @{ $self->{tables} })),
        "ALTER TABLE $name @{[ pick('ENABLE', 'DISABLE') ]} ROW LEVEL SECURITY;",
        "ALTER POLICY own ON $name USING (" . policy() . ');',
        my_tenant(),
        "DO \$\$ BEGIN IF NOT EXISTS (SELECT FROM pg_inherits WHERE inhparent = '$retyped'::regclass)
             THEN ALTER TABLE $retyped ALTER v TYPE int USING (v + 1) % 100; END IF; END \$\$;");
}

# DDL that must not.
sub any_invisible_ddl {
    my ($self) = @_;
    my $table = pick(@{ $self->{tables} });
    my ($name, $column) = ($table->{name}, pick('k', 'r'));
    my $leaf = pick(@{ $table->{parts} }) // $name;
    my $update = "UPDATE $leaf SET v = (v + 1) % 100 WHERE id % 8 = " . below(8);

    return pick(
        index_on($name, $column), "DROP INDEX IF EXISTS ${name}_$column;", "ANALYZE $name;",
        "SELECT FROM memo_unwatch('$leaf');", "SELECT FROM memo_watch('$leaf', '{$column}');",
        "ALTER TABLE $leaf DISABLE TRIGGER ALL; $update; ALTER TABLE $leaf ENABLE TRIGGER ALL;",
        "SET LOCAL session_replication_role = replica; $update;");
}

1;
