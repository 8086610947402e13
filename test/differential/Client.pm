# A client: it runs scripts in its connections, and judges the answers.
#
# Hits are told from misses by what ashmemo.log_events sends to the client. For each script it
# returns lines for the journal, with their fields between tabs:
#
#   count    WHAT HOW-MANY
#   did      SQL that may have changed something
#   read     NAME IDENTITY DELIVERY, and for each call NUMBER:OUTCOME:DIGEST
#   differs  NAME IDENTITY DELIVERY NUMBER CACHED PLAIN SCRIPT
#   problem  TEXT
package Client;

use strict;
use warnings;

use Digest::MD5 qw(md5_base64);
use List::Util qw(any);
use Random qw(chance);
use Time::HiRes qw(sleep);
use Wire;

sub one_of {
    my @texts = @_;
    my $pattern = join q{|}, @texts;

    return qr/$pattern/;
}

# What concurrent transactions do to each other, with or without a cache.
my $CONFLICT = one_of('could not serialize access', 'deadlock detected', 'due to lock timeout',
    'duplicate key value .* "(t\d\w*|events)_pkey"', 'no partition of relation', 'already moved to another partition',
    'violates partition constraint', 'null value in column "id"', 'MERGE command cannot affect row a second time',
    'because it has pending trigger events', 'conflict with recovery');

# What follows from an earlier error in the script.
my $CONSEQUENCE = one_of('^25P02', '^3B001', '^26000', '^34000', 'prepared transaction with identifier');

# What a client is told when it, or the server, is stopped.
my $INTERRUPTION = one_of('due to user request', 'terminating connection', 'the database system is');

# What a read may give in place of rows: no right, or a division by zero.
my $REFUSAL = one_of('^42501', '^22012');

# PostgreSQL's bug 18351: a rewrite fails if the oldest xmin has gone back, as a standby's feedback makes it.
my $SERVER_BUG = qr/^(VACUUM FULL|CLUSTER) [^;]*;XX001: missing chunk number 0 for toast value/;

my $HARMLESS_WARNING = one_of('skipping vacuum', 'cannot reindex invalid index', 'skipping reindex of invalid index',
    'no transaction in progress', 'is not a member of role', 'has not been granted membership');

# Fields: name, conninfos (one for each connection), settings (of its sessions), calculations, and
# faults (whether interruptions are expected).
sub new {
    my ($class, %fields) = @_;
    return bless { %fields, links => [] }, $class;
}

sub note {
    my ($self, @fields) = @_;

    push @{ $self->{lines} }, join("\t", map { s/\s+/ /gr } @fields) . "\n";
    return;
}

# Connect, and end whatever a failed script left open or prepared. Returns whether the client is ready.
sub recover {
    my ($self) = @_;

    for my $n (0 .. $#{ $self->{conninfos} }) {
        my $link = $self->{links}[$n];

        if (!$link || !$link->{wire}->alive) {
            my $wire = Wire->new($self->{conninfos}[$n], application_name => $self->{name}, %{ $self->{settings} }) // return 0;

            # Without this, the first call or write loads the library.
            $wire->run(Wire::query(q{LOAD 'ashmemo'})) if chance(0.5);
            $link = $self->{links}[$n] = { wire => $wire, prepared => {} };
        }
        my @answers = $link->{wire}->run(map { Wire::query($_) } 'ROLLBACK',
            'RESET lock_timeout; SELECT FROM pg_advisory_unlock_all()', $n == 0 ? "COMMIT PREPARED '$self->{name}'" : q{});
        return 0 if @answers < 3 || any { $_->{error} && $_->{error} !~ /^42704/ } @answers;
    }
    return 1;
}

# Queue a request in the current connection. Returns a hash that will hold its answer.
sub request {
    my ($self, $messages, %answer) = @_;

    push @{ $self->{requests} }, $messages;
    push @{ $self->{awaited} }, \%answer;
    return \%answer;
}

sub sql {
    my ($self, $sql) = @_;
    return $self->request(Wire::query($sql), sql => $sql);
}

# Send the requests and take their answers. After an error, nothing in this connection is compared.
sub flush {
    my ($self) = @_;
    my $link = $self->{link};
    my @answers = $link->{wire}->run(splice @{ $self->{requests} });

    for my $awaited (splice @{ $self->{awaited} }) {
        my $answer = shift(@answers) // { rows => [], error => 'the connection was lost' };

        @{$awaited}{ keys %{$answer} } = values %{$answer};
        delete $link->{prepared}{ $awaited->{prepares} } if $awaited->{prepares} && !$answer->{parsed};
        $self->check_messages($awaited) if $answer->{error} || $answer->{warnings};
        $awaited->{void} = 1 if $link->{failed};
    }
    return;
}

sub check_messages {
    my ($self, $answer) = @_;
    my ($link, $error) = ($self->{link}, $answer->{error});
    my @unexpected = grep { $_ !~ $HARMLESS_WARNING } @{ $answer->{warnings} // [] };

    if ($error && !($answer->{fallible} && $error =~ $REFUSAL)) {
        push @unexpected, $error if $error !~ $CONFLICT && (($answer->{sql} // q{}) . $error) !~ $SERVER_BUG
            && !($link->{failed} && $error =~ /$CONSEQUENCE|was lost/);
        $link->{failed} = 1;
    }
    @unexpected = grep { !/$INTERRUPTION|was lost/ } @unexpected if $self->{faults};
    $self->note('problem', "$_, in: " . ($answer->{sql} // 'a portal') . ', in the script: ' . $self->{script}->())
        for @unexpected;
    return;
}

# Queue messages that use a prepared statement, which is made if need be.
sub with_prepared {
    my ($self, $name, $parse, $messages, %answer) = @_;

    return $self->request($messages . Wire::sync(), %answer) if $self->{link}{prepared}{$name}++;
    return $self->request($parse->() . $messages . Wire::sync(), %answer, prepares => $name);
}

# Queue one side of one call. The plain side is always prepared, which is the quickest.
sub call {
    my ($self, $comparison, $side, $number, $portal) = @_;
    my ($calculations, $read, $delivery) = ($self->{calculations}, @{$comparison}{qw(read delivery)});
    my %answer = (sql => $read->{$side}, fallible => $comparison->{fallible});

    return $self->request(Wire::query($calculations->with_literals($read, $side, $number)), %answer)
        if $delivery eq 'simple' && $side eq 'cached';

    my $name = $delivery eq 'unnamed' && $side eq 'cached' ? q{} : "$side $read->{name}";
    my $parse = sub { Wire::parse($name, $calculations->with_parameters($read, $side), $calculations->parameter_types($read)) };
    my $binary = $delivery eq 'binary' ? 1 : 0;
    my $messages = $read->{messages}{"$name $binary $number $portal"} //=
          Wire::open_portal($portal, $name, $binary, $calculations->arguments($read, $number))
        . ($number == 0 ? Wire::describe($portal) : q{}) . Wire::execute($portal, $portal eq q{} ? 0 : 1);

    return $self->request($parse->() . $messages . Wire::sync(), %answer) if $name eq q{};
    return $self->with_prepared($name, $parse, $messages, %answer);
}

# The functions below queue a comparison. Each returns a function that, once the answers are in,
# gives [number, cached answer, plain answer] for each call.
sub queue_together {
    my ($self, $comparison) = @_;
    my $read = $comparison->{read};
    my @sides = chance(0.3) ? qw(plain cached) : qw(cached plain);
    my $name = "$read->{name} @sides";
    my $both = $self->with_prepared($name, sub { Wire::parse($name, $self->{calculations}->both_sides($read, @sides)) },
        Wire::open_portal(q{}, $name, 0) . Wire::execute(q{}), sql => $read->{cached});

    return sub {
        return if $both->{void};
        return map {
            my %row;
            @row{@sides} = map { defined $_ ? pack('n N/a*', 1, $_) : pack 'n l>', 1, -1 } Wire::columns($both->{rows}[$_]);
            [ $_, { rows => [ $row{cached} ], events => [ $both->{events}[$_] ] }, { rows => [ $row{plain} ] } ];
        } 0 .. $#{ $both->{rows} };
    };
}

# A standby does not list the running transactions, so there no two snapshots are alike while any runs.
my $SNAPSHOT = '/* memo off */ SELECT s, CASE WHEN pg_is_in_recovery() AND pg_snapshot_xmin(s) < pg_snapshot_xmax(s)
    THEN random() END FROM pg_current_snapshot() AS s';

sub queue_apart {
    my ($self, $comparison) = @_;
    my $snapshot = sub { $self->sql($SNAPSHOT) };
    my @numbers = @{ $comparison->{numbers} };
    my @snapshots = $comparison->{bracketed} ? $snapshot->() : ();
    my %answers;

    for my $side (qw(cached plain)) {
        my $setup = $comparison->{ $side eq 'cached' ? 'before' : 'between' };

        $self->sql($setup) if $setup;
        $self->sql('SAVEPOINT attempt') if $comparison->{fallible};
        for my $number (@numbers) {
            push @{ $answers{$side} }, $self->call($comparison, $side, $number, q{});
            $self->sql('ROLLBACK TO attempt') if $comparison->{fallible};
        }
    }
    push @snapshots, $snapshot->() if @snapshots;

    return sub {
        return if $answers{plain}[-1]{void} || any { $_->{void} || $_->{rows}[0] ne $snapshots[0]{rows}[0] } @snapshots;
        return map { [ $numbers[$_], $answers{cached}[$_], $answers{plain}[$_] ] } 0 .. $#numbers;
    };
}

# Every fourth call is given up after its first row.
sub queue_paused {
    my ($self, $comparison) = @_;
    my @numbers = @{ $comparison->{numbers} };
    my @sides = qw(cached plain);
    my (%first, %rest);

    for my $number (@numbers) {
        $first{$number}{$_} = $self->call($comparison, $_, $number, "$_ $number") for @sides;
    }
    $self->sql($_) for @{ $comparison->{paused} };
    for my $number (@numbers) {
        $rest{$number}{$_} = $self->request(($number % 4 == 3 ? q{} : Wire::execute("$_ $number"))
            . Wire::close_portal("$_ $number") . Wire::sync()) for @sides;
    }

    return sub {
        return if $rest{ $numbers[-1] }{plain}{void};
        for my $number (@numbers) {
            for my $side (@sides) {
                push @{ $first{$number}{$side}{$_} }, @{ $rest{$number}{$side}{$_} // [] } for qw(rows events);
            }
        }
        return map { [ $_, @{ $first{$_} }{@sides} ] } grep { $_ % 4 != 3 } @numbers;
    };
}

sub result {
    my ($read, $answer) = @_;

    return substr $answer->{error}, 0, 5 if $answer->{error};
    return join q{}, $read->{ordered} ? @{ $answer->{rows} } : sort @{ $answer->{rows} };
}

sub printed {
    my ($read, $answer) = @_;
    my @rows = map { '(' . join(',', map { $_ // 'NULL' } Wire::columns($_)) . ')' } @{ $answer->{rows} };

    return ($answer->{error} // join q{ }, $read->{ordered} ? @rows : sort @rows) =~ s/([^ -~])/sprintf '\\x%02x', ord $1/ger;
}

sub outcome {
    my ($answer) = @_;
    my $events = join q{}, grep { defined } @{ $answer->{events} // [] };

    return $events =~ /refresh/ ? 'refreshed' : $events =~ /miss/ ? 'miss' : $events =~ /hit/ ? 'hit' : 'uncached';
}

# A statement's columns must be described as without the cache, unless they come from twin views.
sub descriptions_differ {
    my ($read, $cached, $plain) = @_;

    return $read->{kind} eq 'statements' && !$read->{nests} && $cached->{description} && $plain->{description}
        && $cached->{description} ne $plain->{description};
}

sub judge {
    my ($self, $comparison, @calls) = @_;
    my $read = $comparison->{read};
    my @what = ($read->{name}, $comparison->{identity}, $comparison->{together} ? 'prepared' : $comparison->{delivery});
    my $aside = $comparison->{bracketed} ? ', under a snapshot of its own' : q{};
    my @outcomes;

    for my $call (@calls) {
        my ($number, $cached, $plain) = @{$call};
        my $result = result($read, $plain);

        $self->note('differs', @what, $number, outcome($cached) . "$aside: " . printed($read, $cached), printed($read, $plain),
            $self->{script}->()) if result($read, $cached) ne $result;
        $self->note('problem', "the plain side used the cache: $read->{plain}") if $plain->{events} && @{ $plain->{events} };
        $self->note('problem', "the rows are described differently: $read->{cached}") if descriptions_differ($read, $cached, $plain);
        push @outcomes, join ':', $number, outcome($cached), $plain->{error} ? q{} : substr md5_base64($result), 0, 6;
    }
    $self->note('read', @what, "@outcomes") if @outcomes;
    return;
}

sub describe_step {
    my ($step) = @_;

    return $step if !ref $step;
    return $step->{must} // "/* in connection $step->{on} */" if !$step->{read};
    return "/* compare $step->{read}{name} @{ $step->{paused} // [] } */";
}

# Run a script. Returns the lines for the journal, or nothing if the server is not there.
sub run {
    my ($self, $kind, @steps) = @_;
    my (@comparisons, @done);

    if (!$self->{ready} && !($self->{ready} = $self->recover)) {
        sleep 0.1;
        return;
    }
    $self->{lines} = [];
    $self->{script} = sub { join q{ }, map { describe_step($_) } @steps };
    $_->{failed} = 0 for @{ $self->{links} };
    $self->{link} = $self->{links}[ my $on = 0 ];

    for my $step (@steps) {
        if (!ref $step || $step->{must}) {
            my $answer = $self->sql(ref $step ? $step->{must} : $step);

            push @{ $done[$on] }, $answer;
            next if !ref $step;
            $self->flush;
            last if $answer->{void};
        } elsif ($step->{read}) {
            my $queue = $step->{together} ? 'queue_together' : $step->{paused} ? 'queue_paused' : 'queue_apart';

            push @comparisons, [ $step, $self->$queue($step) ];
            push @{ $done[$on] }, map { +{ sql => $_, rows => [] } } @{ $step->{paused} // [] };
        } else {
            $self->flush;
            $self->{link} = $self->{links}[ $on = $step->{on} ];
        }
    }
    $self->flush;

    $self->{ready} = !any { $_->{failed} } @{ $self->{links} };
    $self->note('count', $self->{ready} ? "transactions: $kind" : 'transactions that failed', 1);
    $self->note_done($_) for grep { defined } @done;
    $self->judge($_->[0], $_->[1]->()) for @comparisons;
    return @{ $self->{lines} };
}

sub note_done {
    my ($self, $answers) = @_;
    my @statements = map { $_->{error} && $_->{sql} !~ /^ROLLBACK/ ? 'SELECT 1 / 0 AS failed;' : $_->{sql} } @{$answers};

    for my $answer (grep { $_->{sql} =~ /^SELECT 'wrong'/ } @{$answers}) {
        $self->note('problem', join q{ }, map { $_ // 'NULL' } Wire::columns($_)) for @{ $answer->{rows} };
    }
    $self->note('did', grep { !/comparing|^LOCK gate IN/ } @statements)
        if any { !/^(BEGIN|COMMIT;|SET|SAVEPOINT|ROLLBACK|LOCK|SELECT( 1|;| 'wrong))|ledger/ } @statements;
    return;
}

1;
