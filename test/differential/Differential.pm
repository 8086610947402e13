# The differential test: clients that write, run DDL and compare cached results with plain ones.
#
# The seed fixes the schema and each client's statements; how they interleave is up to the server.
# Each client is a process with a psql of its own. It reconnects when it loses the server, and
# appends what it counts and finds to a journal, which the parent reads.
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
use Psql;
use Tables;
use Workload;

my $PATIENCE_S = $ENV{PG_TEST_TIMEOUT_DEFAULT} // 180;

sub one_of {
    my @texts = @_;
    my $pattern = join q{|}, @texts;

    return qr/$pattern/;
}

# What concurrent transactions do to each other, with or without a cache.
my $CONFLICT = one_of('could not serialize access', 'deadlock detected', 'due to lock timeout',
    'current transaction is aborted', 'savepoint "\w+" does not exist', 'duplicate key value .* "(t\d|events)_pkey"',
    'no partition of relation', 'already moved to another partition', 'MERGE command cannot affect row a second time',
    'because it has pending trigger events');

# What a client is told when it, or the server, is stopped.
my $INTERRUPTION = one_of('due to user request', 'terminating connection', 'the database system is',
    'connection to server', 'server closed the connection', 'no connection to the server');

# The settings that the server needs.
sub settings {
    return ('max_prepared_transactions = 20', 'deadlock_timeout = 100ms', 'jit = off', q{lc_messages = 'C'});
}

# Options: connection (a conninfo string), seed, clients, faults (whether interruptions are expected),
# and rest (how long a client pauses after a transaction, as a multiple of the time that took).
sub new {
    my ($class, %options) = @_;
    my $self = bless { connection => 'dbname=postgres', seed => 1, clients => 4, rest => 0, %options,
        folder => tempdir(CLEANUP => 1), counts => {}, problems => [], pids => [] }, $class;

    srand $self->{seed};
    $self->{tables} = Tables->new($self->{seed});
    $self->{calculations} = Calculations->new($self->{tables});
    $self->query(join "\n", $self->schema);
    $self->{journal} = IO::File->new("$self->{folder}/journal", '+>') // die "journal: $!\n";
    $self->{unread} = q{};
    return $self;
}

sub schema {
    my ($self) = @_;

    return (
        'CREATE EXTENSION IF NOT EXISTS ashmemo;',
        'DROP SCHEMA IF EXISTS cached, plain, differential CASCADE; DROP ROLE IF EXISTS differential_tenant;',
        'CREATE SCHEMA cached; CREATE SCHEMA plain; CREATE SCHEMA differential; CREATE ROLE differential_tenant;',
        'CREATE TABLE gate (); CREATE TABLE ledger (key text PRIMARY KEY, value text);',
        q{SELECT FROM memo_configure('ledger', ttl => '1 year');},
        q{CREATE VIEW lost_values AS SELECT *, memo_get(key, cache => 'ledger') FROM ledger
          WHERE value IS DISTINCT FROM memo_get(key, cache => 'ledger');},
        $self->{tables}->create, $self->{calculations}->create,
        'GRANT USAGE ON SCHEMA cached, plain, differential TO differential_tenant;',
        'GRANT SELECT ON ALL TABLES IN SCHEMA cached, plain, differential TO differential_tenant;');
}

sub conninfo {
    my ($self, $name) = @_;

    return "$self->{connection} application_name='$name' options='-c search_path=differential,public "
        . "-c app.tenant=0 -c statement_timeout=${PATIENCE_S}s'";
}

sub query {
    my ($self, $sql) = @_;
    return Psql::query($self->conninfo('differential'), $sql);
}

# Turn a transaction's output into counts and problems.
sub judge {
    my ($self, $kind, @lines) = @_;
    my (%counts, %ran, @problems);

    for my $line (@lines) {
        if ($line =~ /^NOTICE:  ran (\w+) (.*)/) {
            $ran{$1}{$2} = 1;
        } elsif (my ($name, $count, $differences) = $line =~ /^compared\|(\w+)\|(\d+)\|(.*)/) {
            my $hits = $count - min($count, scalar keys %{ $ran{$name} });
            my $front_end = $self->{calculations}->front_end($name);

            $counts{comparisons} += $count;
            $counts{$_} += $hits for 'hits', "hits of $front_end";
            $counts{differences} += () = $differences =~ /key \d+: cached/g;
            push @problems, "$name differs: " . substr $differences, 0, 300 if $differences ne q{};
            %ran = ();
        } elsif ($line =~ $CONFLICT || ($self->{faults} && $line =~ $INTERRUPTION)) {
            $counts{'transactions that failed'} = 1;
            %ran = ();
        } elsif ($line =~ /^(lost|wrong)\||ERROR|WARNING|FATAL|PANIC|^psql:/ && $line !~ /^WARNING:  skipping vacuum/) {
            push @problems, $line;
        } elsif ($line =~ /^called\|/) {
            %ran = ();
        }
    }
    $counts{"transactions: $kind"} = 1 if !$counts{'transactions that failed'};
    return (\%counts, @problems);
}

sub run_client {
    my ($self, $number, $parent) = @_;
    my $name = "client $number";
    my $journal = IO::File->new("$self->{folder}/journal", O_WRONLY | O_APPEND | O_CREAT) // die "journal: $!\n";
    my $workload = Workload->new(name => $name, %{$self}{qw(tables calculations)});
    my ($psql, $unresolved);

    srand $self->{seed} * 1000 + $self->{starts} * 50 + $number;
    while (!-e "$self->{folder}/stop" && getppid == $parent) {
        my $started_at = time;
        my ($kind, $script) = $workload->any;

        $psql //= Psql->new($self->conninfo($name));

        # An interruption may have left a transaction open, or prepared.
        sleep 0.01 while $unresolved && grep { /ERROR/ } $psql->run('ROLLBACK; ' . $workload->resolve_prepared('COMMIT'));
        my ($counts, @problems) = $self->judge($kind, $psql->run($script));
        $unresolved = $counts->{'transactions that failed'} || !$psql->alive;

        push @problems, 'the connection was lost' if !$psql->alive && !$self->{faults};
        $counts->{"comparisons of $name"} = $counts->{comparisons} // 0;
        syswrite $journal, join q{}, (map { "count\t$_\t$counts->{$_}\n" } keys %{$counts}),
            map { "problem\tseed $self->{seed}, $name, $kind: $_\n" } @problems;

        if ($psql->alive) {
            sleep min(1, (time - $started_at) * $self->{rest});
        } else {
            undef $psql;
            sleep 0.1;
        }
    }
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

sub read_journal {
    my ($self) = @_;

    1 while sysread $self->{journal}, $self->{unread}, 65536, length $self->{unread};
    my @lines = split /\n/, $self->{unread}, -1;
    $self->{unread} = pop(@lines) // q{};
    for my $line (@lines) {
        my ($type, $text, $count) = split /\t/, $line;

        if ($type eq 'count') { $self->{counts}{$text} += $count }
        else { push @{ $self->{problems} }, $text }
    }
    return;
}

sub counts {
    my ($self) = @_;

    $self->read_journal;
    return { comparisons => 0, hits => 0, differences => 0, %{ $self->{counts} } };
}

sub problems {
    my ($self) = @_;

    $self->read_journal;
    return @{ $self->{problems} };
}

# Return the problems, and go on as if there had been none.
sub take_problems {
    my ($self) = @_;

    $self->read_journal;
    return splice @{ $self->{problems} };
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
