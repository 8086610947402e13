# The differential test: clients that write, run DDL and compare cached results with plain ones.
#
# The seed fixes the schema and each client's statements, but not how they interleave, nor how many
# keys a slow query gets.
# Each client is a process. It reconnects when it loses the server, and appends what it counts and
# finds to a journal, which the parent reads.
package Differential;

use strict;
use warnings;

use Fcntl qw(O_APPEND O_CREAT O_WRONLY);
use File::Temp qw(tempdir);
use IO::File;
use List::Util qw(min sum);
use POSIX ();
use Time::HiRes qw(sleep time);

use Calculations;
use Client;
use Journal;
use Psql;
use Tables;
use Wire;
use Workload;

my $PATIENCE_S = $ENV{PG_TEST_TIMEOUT_DEFAULT} // 180;

my %SESSION = (search_path => 'differential,public', 'app.tenant' => 0, 'app.claims' => '{}', TimeZone => 'UTC');

# The settings that the server needs.
sub settings {
    return ('max_prepared_transactions = 20', 'deadlock_timeout = 100ms', 'jit = off', q{lc_messages = 'C'});
}

# How often each kind is read, and each kind of script is run.
sub weights {
    return (functions => 10, views => 4, pages => 1, folds => 1, statements => 14, totals => 10, Workload::mix());
}

# Options: connection and standby (conninfo strings), seed, clients, faults (whether interruptions are
# expected), weights, and rest (how long a client pauses after a script, as a multiple of the time that took).
sub new {
    my ($class, %options) = @_;
    my $self = bless { connection => 'dbname=postgres', seed => 1, clients => 4, rest => 0, %options,
        weights => { weights(), %{ $options{weights} // {} } }, folder => tempdir(CLEANUP => 1), pids => [] }, $class;

    srand $self->{seed};
    $self->{tables} = Tables->new($self->{seed});
    $self->{calculations} = Calculations->new($self->{tables}, $self->{weights});

    my $schema = join "\n", $self->schema;
    $self->query($schema);
    $self->{calculations}->learn_keys(split /\n/, $self->query(join "\n", $self->{calculations}->keys_query));
    $self->{calculations}->ration(Wire->new($self->{connection}, %{ $self->client_settings }) // die "no connection\n");
    $self->{our_tables} = [ map { [ split /\|/ ] } split /\n/, $self->query(
        q{SELECT c.oid::regclass, min(substring(indexrelid::regclass::text FROM '[^.]*$'))
          FROM pg_class c LEFT JOIN pg_index ON indrelid = c.oid AND indisvalid AND indpred IS NULL
          WHERE relnamespace = 'ashmemo'::regnamespace AND relkind = 'r' GROUP BY c.oid ORDER BY min(relname)}) ];

    $self->{journal} = Journal->new(%{$self}{qw(seed calculations)}, setup => join "\n",
        (map { "SET $_ = " . ($_ eq 'search_path' ? "$SESSION{$_};" : "'$SESSION{$_}';") } sort keys %SESSION),
        $schema, $self->{weights}{statements} ? q{SET ashmemo.statements = 'all';} : ());
    $self->{problems} = $self->{journal}{problems};
    $self->{file} = IO::File->new("$self->{folder}/journal", '+>') // die "journal: $!\n";
    $self->{unread} = q{};
    $self->await_standby if $self->{standby};
    return $self;
}

sub await_standby {
    my ($self) = @_;
    my $position = $self->query('SELECT pg_current_wal_lsn()');

    Psql::query("$self->{standby} options='-c statement_timeout=${PATIENCE_S}s'",
        "DO 'BEGIN WHILE pg_last_wal_replay_lsn() < ''$position'' LOOP PERFORM pg_sleep(0.01); END LOOP; END'");
    return;
}

# The group may read everything. The owner is in it, and at times the tenant.
sub schema {
    my ($self) = @_;
    my @roles = map { "differential_$_" } qw(tenant owner group);
    my $schemas = 'cached, plain, differential';

    return (
        'CREATE EXTENSION IF NOT EXISTS ashmemo;',
        "DROP SCHEMA IF EXISTS $schemas CASCADE;", (map { "DROP ROLE IF EXISTS $_; CREATE ROLE $_;" } @roles),
        'CREATE SCHEMA cached; CREATE SCHEMA plain; CREATE SCHEMA differential;',
        "GRANT USAGE ON SCHEMA $schemas TO PUBLIC; GRANT differential_group TO differential_owner;",
        'CREATE TABLE gate (); CREATE TABLE ledger (key text PRIMARY KEY, value text);',
        q{SELECT FROM memo_configure('ledger', ttl => '1 year');},
        q{CREATE VIEW lost_values AS SELECT *, memo_get(key, cache => 'ledger') FROM ledger
          WHERE value IS DISTINCT FROM memo_get(key, cache => 'ledger');},
        $self->{tables}->create, $self->{calculations}->create,
        "GRANT SELECT ON ALL TABLES IN SCHEMA $schemas TO differential_tenant, differential_group;");
}

sub query {
    my ($self, $sql) = @_;
    my $options = join q{ }, map { "-c $_=$SESSION{$_}" } sort keys %SESSION;

    return Psql::query("$self->{connection} application_name=differential options='$options -c statement_timeout=${PATIENCE_S}s'", $sql);
}

# A client's sessions send the cache's events to it, and not to the server's log.
sub client_settings {
    my ($self) = @_;

    return { %SESSION, statement_timeout => "${PATIENCE_S}s", plan_cache_mode => 'force_generic_plan',
        'ashmemo.log_events' => 'on', client_min_messages => 'log', log_min_messages => 'fatal',
        $self->{weights}{statements} ? ('ashmemo.statements' => 'all') : () };
}

sub run_client {
    my ($self, $number, $parent) = @_;
    my $name = "client $number";
    my $journal = IO::File->new("$self->{folder}/journal", O_WRONLY | O_APPEND | O_CREAT) // die "journal: $!\n";
    my $workload = Workload->new(name => $name, %{$self}{qw(tables calculations weights our_tables)});
    my $client = Client->new(name => $name, conninfos => [ ($self->{connection}) x 2, $self->{standby} // () ],
        settings => $self->client_settings, %{$self}{qw(calculations faults)});

    srand $self->{seed} * 1000 + $self->{starts} * 50 + $number;
    while (!-e "$self->{folder}/stop" && getppid == $parent) {
        my $started_at = time;

        syswrite $journal, join q{}, map { "$name\t$_" } $client->run($workload->any);
        sleep min(1, (time - $started_at) * $self->{rest}) if $self->{rest};
    }

    # Others may be waiting for what a failed script left prepared.
    $client->recover;
    return;
}

sub start {
    my ($self) = @_;
    my $parent = $$;

    unlink "$self->{folder}/stop";
    $self->{starts}++;
    for my $number (1 .. $self->{clients}) {
        my $pid = fork // die "fork: $!\n";

        # _exit skips the parent's END blocks, which would stop its servers.
        if ($pid == 0) {
            my $finished = eval { $self->run_client($number, $parent); 1 };

            warn $@ if !$finished;
            POSIX::_exit($finished ? 0 : 1);
        }
        push @{ $self->{pids} }, $pid;
    }
    return $self;
}

sub journal {
    my ($self) = @_;

    1 while sysread $self->{file}, $self->{unread}, 65536, length $self->{unread};
    my @lines = split /\n/, $self->{unread}, -1;
    $self->{unread} = pop(@lines) // q{};
    $self->{journal}->take($_) for @lines;
    return $self->{journal};
}

sub counts {
    my ($self) = @_;
    return { %{ $self->journal->{counts} } };
}

sub problems {
    my ($self) = @_;
    return @{ $self->journal->{problems} };
}

# Return the problems, and go on as if there had been none.
sub take_problems {
    my ($self) = @_;
    return splice @{ $self->journal->{problems} };
}

# Wait until each of these counts has grown by so much, or a problem shows. Standing still is one.
sub advance {
    my ($self, %growth) = @_;
    my $start = $self->counts;
    my ($missing, $moved_at) = (0, time);

    until ($self->problems) {
        my ($counts, $before) = ($self->counts, $missing);
        my %short = map { $_ => ($start->{$_} // 0) + $growth{$_} - ($counts->{$_} // 0) } keys %growth;
        my @awaited = grep { $short{$_} > 0 } sort keys %short;

        return 1 if !@awaited;
        $missing = sum(@short{@awaited});
        $moved_at = time if $missing != $before;
        push @{ $self->{problems} }, 'no progress in ' . join ', ', @awaited if time - $moved_at > $PATIENCE_S;
        sleep 0.05;
    }
    return 0;
}

# Wait until every client has made comparisons, which shows that none is stuck.
sub advance_all {
    my ($self, %growth) = @_;
    return $self->advance((map { ("comparisons of client $_" => 200) } 1 .. $self->{clients}), %growth);
}

# Let the clients finish their transactions, and check the values of memo_set.
sub stop {
    my ($self) = @_;

    IO::File->new("$self->{folder}/stop", '>') // die "stop: $!\n";
    for my $pid (splice @{ $self->{pids} }) {
        waitpid $pid, 0;
        push @{ $self->{problems} }, "a client ended with the status $?" if $? != 0;
    }
    return if $self->problems;

    $self->query("SELECT format('COMMIT PREPARED %L', gid) FROM pg_prepared_xacts WHERE gid LIKE 'client %' \\gexec\n");
    push @{ $self->{problems} }, map { "memo_set lost $_" } split /\n/, $self->query('TABLE lost_values');
    return;
}

1;
