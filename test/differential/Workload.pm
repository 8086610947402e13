# The scripts that a client runs. A step of one is SQL, or one of these:
#
#   { on => 1 }       go on in the client's other connection, with 0 in its first, with 2 in the standby
#   { must => SQL }   if this fails, the script ends
#   { read => ... }   compare the two sides of a read; see comparison()
#
# DDL is not isolated by snapshots, so it could change a result between the two halves of a
# comparison. The table "gate" keeps the two apart: a comparison shares its lock, and such DDL takes
# it alone. DDL still falls between the statements of a transaction. Nothing else is coordinated.
package Workload;

use strict;
use warnings;

use Changes;
use List::Util qw(head);
use Random qw(below chance pick weighted);

# How often each kind of script runs.
sub mix {
    return (
        reading => 40, writing => 110, reading_own_writes => 4, reading_a_cursor => 1.5, reading_in_parallel => 0.3,
        reading_without_begin => 3, reading_on_a_standby => 0,
        reading_in_the_past => 3, reading_beside_a_writer => 3, two_phase => 2,
        visible_ddl => 1.2, invisible_ddl => 1.2, changing_rights => 0.7, switching_triggers => 0.3,
        maintaining => 0.3, maintaining_ours => 0.2, bulk_writing => 0.02, upkeep => 1.5, storing => 3, passing_keys => 1);
}

my @PLANS = map { join q{ }, map { "SET LOCAL $_;" } @{$_} } (
    [], [], [], ['random_page_cost = 0.1'],
    [ map { "enable_$_ = off" } qw(seqscan hashjoin mergejoin) ],
    [ map { "enable_$_ = off" } qw(seqscan bitmapscan hashjoin) ],
    [ map { "enable_$_ = off" } qw(seqscan indexscan) ],
    [ map { "enable_$_ = off" } qw(seqscan sort) ],
    [ map { "enable_$_ = off" } qw(hashjoin mergejoin material) ],
    [ map { "enable_$_ = off" } qw(hashjoin nestloop) ],
    [ map { "enable_$_ = off" } qw(mergejoin nestloop) ],
    [ 'enable_hashagg = off', map { "enable_partitionwise_$_ = on" } qw(join aggregate) ],
);

sub tenant {
    my ($number, $expiry) = @_;

    return "SET LOCAL ROLE differential_tenant; SET LOCAL app.tenant = $number; "
        . qq(SET LOCAL app.claims = '{"sub": $number, "exp": $expiry}';);
}

my @IDENTITIES = (
    q{} => 14, q{SET LOCAL TimeZone = 'Asia/Tokyo';} => 0.5, 'SET LOCAL ROLE differential_owner;' => 1,
    tenant(0, 1) => 2, tenant(0, 2) => 0.5, tenant(1, 1) => 1,
);

sub new {
    my ($class, %fields) = @_;
    return bless { %fields, changes => Changes->new($fields{tables}), identity => q{} }, $class;
}

# Returns the kind of a script, and its steps. A client keeps its identity for a while, and so its plans.
sub any {
    my ($self) = @_;
    my %mix = mix();
    my $kind = weighted(map { $_ => $self->{weights}{$_} } sort keys %mix);

    $self->{identity} = weighted(@IDENTITIES) if chance(0.03);
    return ($kind, $self->$kind);
}

sub begin {
    my ($self, $isolation) = @_;

    $self->{isolation} = $isolation // weighted('READ COMMITTED' => 8, 'REPEATABLE READ' => 21, 'SERIALIZABLE' => 0.5);

    # Planning every call anew would take most of the time.
    return { must => "BEGIN ISOLATION LEVEL $self->{isolation}; " . pick(@PLANS)
        . (chance(0.02) ? ' SET LOCAL plan_cache_mode = force_custom_plan;' : q{}) };
}

sub end { return chance(0.85) ? 'COMMIT;' : 'ROLLBACK;' }

# How a read is to be compared:
#   numbers    of the calls to make
#   together   in one statement for both sides
#   delivery   else, how the cached side is sent: simple, prepared, binary or unnamed
#   fallible   each statement may fail, and then the other side's must too
#   bracketed  each statement has its own snapshot, so it only counts if nothing committed meanwhile
#   before     SQL to run before the cached side, and "between", before the plain side
#   paused     steps to run after the first row of each side, and before the rest
sub comparison {
    my ($self, $read, %how) = @_;
    my $fallible = $read->{fallible} || $self->{identity} =~ /tenant/;
    my $keeps_snapshot = $self->{isolation} ne 'READ COMMITTED';
    my $together = $read->{expression} && !$fallible && !%how && ($keeps_snapshot || !$read->{volatile});
    my @numbers = 0 .. $read->{calls} - 1;

    # Alone, each call of a function in SQL is planned.
    @numbers = head(4, @numbers) if $read->{expression} && !$together;
    return { read => $read, identity => $self->{identity} . ($self->{on_standby} ? '/* on the standby */' : q{}),
        numbers => \@numbers, together => $together,
        fallible => $fallible, bracketed => !$together && !$keeps_snapshot,
        delivery => chance(0.97) ? $read->{delivery} : pick(qw(simple prepared binary unnamed)), %how };
}

sub any_reads {
    my ($self, $count) = @_;
    return map { $self->{calculations}->any_read } 1 .. $count;
}

my $GATE = 'LOCK gate IN ACCESS SHARE MODE;';

# Rolling back to the savepoint gives up the locks and the identity, and keeps the transaction's snapshot.
sub compare {
    my ($self, @comparisons) = @_;

    return ($GATE, @comparisons) if $self->{identity} eq q{} && !$self->{lets_go} && chance(0.4);
    return ("SAVEPOINT comparing; $GATE $self->{identity}", @comparisons, 'ROLLBACK TO comparing;');
}

sub comparisons {
    my ($self, @reads) = @_;
    return $self->compare(map { $self->comparison($_) } @reads);
}

sub writes {
    my ($self) = @_;
    my $changes = $self->{changes};

    return $changes->any_write if chance(0.85);
    return ('SAVEPOINT writing;', $changes->any_write, pick('ROLLBACK TO writing;', 'RELEASE writing;'),
        $changes->any_write);
}

sub reading {
    my ($self) = @_;

    return ($self->begin, chance(0.3) ? 'SET TRANSACTION READ ONLY;' : (),
        (map { $self->comparisons($self->any_reads(2 + below(6))) } 0 .. below(3)), 'COMMIT;');
}

sub writing {
    my ($self) = @_;

    return $self->{changes}->any_write if chance(0.5);
    return ({ must => 'BEGIN;' }, $self->writes, chance(0.2) ? $self->writes : (), end());
}

sub reading_own_writes {
    my ($self) = @_;
    my @reads = $self->any_reads(3);

    return ($self->begin, $self->writes, $self->writes, $self->comparisons(@reads), 'SAVEPOINT undone;', $self->writes,
        $self->comparisons(@reads[ 0, 1 ]), 'ROLLBACK TO undone;', $self->comparisons($reads[0]), end());
}

# Portals that are read in part, outlast writes, or are given up.
sub reading_a_cursor {
    my ($self) = @_;
    my $read = $self->{calculations}->any_read(sub { !$_[0]{fallible} && !$_[0]{volatile} });

    local $self->{identity} = q{};
    return ($self->begin('REPEATABLE READ'), $GATE, chance(0.3) ? $self->writes : (),
        $self->comparison($read, delivery => 'prepared', paused => [ map { $self->writes } 1 .. below(4) ]),
        $self->comparisons($read), end());
}

# Workers take long to start, so no such plan is kept.
sub reading_in_parallel {
    my ($self) = @_;
    my $parallel = join q{ }, map { "SET LOCAL $_;" } 'parallel_setup_cost = 0', 'parallel_tuple_cost = 0',
        'min_parallel_table_scan_size = 0', 'min_parallel_index_scan_size = 0', 'plan_cache_mode = force_custom_plan',
        'parallel_leader_participation = ' . pick('on', 'off'), 'max_parallel_workers_per_gather = 1';

    return ($self->begin('REPEATABLE READ'), $self->compare($self->comparison($self->any_reads(1), delivery => 'simple',
        before => $parallel, between => 'SET LOCAL max_parallel_workers_per_gather = 0;')), 'COMMIT;');
}

sub reading_without_begin {
    my ($self) = @_;

    local @{$self}{qw(identity isolation)} = (q{}, 'READ COMMITTED');
    return ({ on => 1 }, { must => "BEGIN; $GATE" }, { on => 0 },
        (map { $self->comparison($_) } grep { !$_->{fallible} } $self->any_reads(4)), { on => 1 }, 'COMMIT;');
}

# The standby replays the writes at some point among these reads.
sub reading_on_a_standby {
    my ($self) = @_;
    my @reads = $self->any_reads(4);

    local $self->{on_standby} = 1;
    return map {
        ({ on => 0 }, $self->writing, { on => 2 }, $self->begin(pick('READ COMMITTED', ('REPEATABLE READ') x 3)),
            $self->comparisons(@reads), $self->comparisons(@reads[ 0, 1 ]), 'COMMIT;')
    } 1, 2;
}

# A snapshot stays while another connection writes, makes newer entries, and perhaps prunes the log.
sub reading_in_the_past {
    my ($self) = @_;
    my @reads = $self->any_reads(3);

    local $self->{lets_go} = 1;
    my @past = ($self->begin('REPEATABLE READ'), 'SELECT;', chance(0.5) ? $self->comparisons(@reads) : ());
    my @again = $self->comparisons(@reads);
    return ({ on => 1 }, @past, { on => 0 }, (map { $self->writing } 0 .. below(6)),
        chance(0.15) ? $self->unwatching : (),
        $self->begin, $self->comparisons(chance(0.5) ? $self->any_reads(1) : (), @reads), 'COMMIT;',
        chance(0.1) ? 'SELECT FROM memo_sweep();' : (), { on => 1 }, @again, 'COMMIT;');
}

# Entries are made, and watches perhaps widened, while a write is under way.
sub reading_beside_a_writer {
    my ($self) = @_;
    my @reads = $self->any_reads(3);
    my $reading = sub { ({ on => 0 }, $self->begin, $self->comparisons(@reads), 'COMMIT;') };

    return ({ on => 1 }, { must => 'BEGIN;' }, (map { $self->writes } 0 .. below(3)), $reading->(),
        { on => 1 }, chance(0.5) ? $self->writes : (), end(), $reading->());
}

sub two_phase {
    my ($self) = @_;

    return ($self->begin, $self->writes, "PREPARE TRANSACTION '$self->{name}';", $self->reading,
        pick('COMMIT', 'COMMIT', 'ROLLBACK') . " PREPARED '$self->{name}';");
}

# The timeout ends waits that the deadlock detector cannot see through: for a prepared transaction,
# or for a client's idle connection.
my $TIMEOUT = q{lock_timeout = '500ms'};

sub ddl {
    my ($self, @statements) = @_;

    return ($self->begin('READ COMMITTED'), "SET LOCAL $TIMEOUT; SELECT FROM pg_advisory_xact_lock(1);", @statements,
        chance(0.3) ? $self->comparisons($self->any_reads(2)) : (), end());
}

sub visible_ddl {
    my ($self) = @_;

    return $self->ddl('LOCK gate;',
        chance(0.6) ? $self->{changes}->any_visible_ddl : $self->{calculations}->any_redefinition);
}

sub invisible_ddl {
    my ($self) = @_;
    return $self->ddl(chance(0.8) ? $self->{changes}->any_invisible_ddl : $self->{calculations}->any_rewrapping);
}

sub unwatching {
    my ($self) = @_;
    return $self->ddl(q{SELECT FROM memo_unwatch('} . $self->{tables}->any_name . q{');});
}

# The tenant reads before and after, or it would seldom have an entry to lose.
sub changing_rights {
    my ($self) = @_;
    my @reads = $self->any_reads(3);

    local $self->{identity} = tenant(0, 1);
    my $reading = sub { ($self->begin('REPEATABLE READ'), $self->comparisons(@reads), 'COMMIT;') };
    return ($reading->(), $self->ddl('LOCK gate;', pick(@{$self}{qw(changes changes calculations)})->any_change_of_rights),
        $reading->());
}

sub switching_triggers {
    my ($self) = @_;
    return $self->ddl($self->{changes}->any_switch_of_triggers);
}

# A concurrent build that timed out leaves an index behind, which stays for a while.
my $DROP_INVALID_INDEXES = q{DO $$ DECLARE name regclass; BEGIN
    FOR name IN SELECT indexrelid FROM pg_index WHERE NOT indisvalid AND indexrelid::regclass::text ~ '_cc(new|old)' LOOP
        EXECUTE 'DROP INDEX ' || name; END LOOP; END $$;};

sub outside_a_transaction {
    my @statements = @_;

    return ({ must => "SET $TIMEOUT; SELECT FROM pg_advisory_lock(1);" }, @statements,
        chance(0.5) ? $DROP_INVALID_INDEXES : (), 'RESET lock_timeout; SELECT FROM pg_advisory_unlock_all();');
}

# A rewrite changes each ctid, and cannot be in a transaction. So the other connection holds the gate.
sub maintenance {
    my ($command) = @_;

    return outside_a_transaction($command) if $command !~ /^(VACUUM FULL|CLUSTER)/;
    return outside_a_transaction({ on => 1 }, { must => "BEGIN; SET LOCAL $TIMEOUT; LOCK gate;" }, { on => 0 }, $command,
        { on => 1 }, 'COMMIT;', { on => 0 });
}

sub maintaining {
    my ($self) = @_;
    my $table = pick($self->{tables}->all);

    return maintenance(Changes::any_maintenance($table->{name}, $table->{unique} ? "$table->{name}_pkey" : ()));
}

sub maintaining_ours {
    my ($self) = @_;
    return outside_a_transaction(Changes::any_maintenance(@{ pick(@{ $self->{our_tables} }) }));
}

# More rows than a writer logs one by one. The table is then made small again.
sub bulk_writing {
    my ($self) = @_;
    my $table = pick($self->{tables}->all);

    return ($self->{changes}->batch($table, pick(3000, 12_000, 30_000)), $self->reading,
        maintenance("VACUUM FULL $table->{name};"));
}

sub upkeep {
    my ($self) = @_;

    return weighted('SELECT FROM memo_sweep();' => 4, 'SELECT FROM memo_flush();' => 2,
        $self->{calculations}->any_invalidation => 2, q{SELECT FROM memo_clear('default');} => 0.2,
        'VACUUM (SKIP_LOCKED, TRUNCATE false) ' . $self->{tables}->any_name . ';' => 2);
}

# The table "ledger" records each memo_set in the same transaction, so the two must always agree.
sub storing {
    my ($self) = @_;
    my ($key, $value) = ("$self->{name} key " . below(8), below(1e9));

    return ({ must => 'BEGIN;' }, "SELECT FROM memo_set('$key', '$value', cache => 'ledger');",
        "INSERT INTO ledger VALUES ('$key', '$value') ON CONFLICT (key) DO UPDATE SET value = '$value';",
        end(), "SELECT 'wrong', * FROM lost_values WHERE key LIKE '$self->{name} %';");
}

# Keys that never come again, so that sweeps and eviction have work.
sub passing_keys {
    my $first = below(1e9);

    return "SELECT 'wrong', i FROM generate_series($first, $first + 19) AS i
        WHERE memo_call(repeat(i::text, 100), ttl => '5 s') <> repeat(i::text, 100);";
}

1;
