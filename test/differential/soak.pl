#!/usr/bin/perl
# The differential test's load for a long time, with restarts; scripts/soak calls it.
#
# Usage: soak.pl MINUTES SEED DATA_FOLDER SERVER_LOG
use strict;
use warnings;

use FindBin;
use lib $FindBin::RealBin;

use Differential;
use List::Util qw(max);
use Time::HiRes qw(sleep time);

my ($minutes, $seed, $data, $log) = @ARGV;

# The run has this many steps, with a sample of the levels after each.
my $STEPS = 40;

# The first 40% set the baseline. Then comes half the run without a restart, in which a leak adds up.
my $BASELINE_STEPS = 16;
my %RESTARTS = (4 => 'fast', 8 => 'immediate', 12 => 'fast', 16 => 'immediate', 36 => 'immediate');

# A level has grown if its later peak is above its peak in the baseline by half, and by its slack.
# Steady growth from nothing makes it 2.5 times as high, or 5 times if a restart resets it.
my $GROWTH = 1.5;

sub private_kb {
    my ($condition) = @_;

    return "SELECT coalesce(max(substring(pg_read_file('/proc/' || pid || '/status', 0, 10000, true)
                                          FROM 'RssAnon:\\s*(\\d+)')::int), 0)
            FROM pg_stat_activity WHERE $condition";
}

# Heading, slack, query.
my @LEVELS = (
    [ 'tier kB', 1024, 'SELECT memo_memory_used() / 1024' ],
    [ 'backend kB', 8192, private_kb(q{application_name LIKE 'client %'}) ],
    [ 'launcher kB', 512, private_kb(q{backend_type = 'ashmemo launcher'}) ],
    [ 'entries', 1000, 'SELECT count(*) FROM ashmemo.entries' ],
    [ 'entries kB', 4096, q{SELECT pg_total_relation_size('ashmemo.entries') / 1024} ],
    [ 'changes', 1000, 'SELECT count(*) FROM ashmemo.changes' ],
    [ 'changes kB', 512, q{SELECT pg_total_relation_size('ashmemo.changes') / 1024} ],
    [ 'records', 40_000, 'SELECT count(*) FROM ashmemo.changed_rows' ],
    [ 'records kB', 16_384, q{SELECT pg_total_relation_size('ashmemo.changed_rows') / 1024} ],
);

sub print_row {
    my @cells = @_;
    return print map({ sprintf '%12s', $_ } @cells), "\n";
}

STDOUT->autoflush(1);
my $load = Differential->new(seed => $seed, faults => 1, rest => 12)->start;
my $started_at = time;
my (@baseline, @later);

print_row('seconds', 'comparisons', 'hits', map { $_->[0] } @LEVELS);
for my $step (1 .. $STEPS) {
    sleep max(0, $started_at + $minutes * 60 * $step / $STEPS - time);
    $load->advance(comparisons => 1) or last;

    my @levels = split /\n/, $load->query(join ";\n", map { $_->[2] } @LEVELS);
    my $peaks = $step <= $BASELINE_STEPS ? \@baseline : \@later;

    $peaks->[$_] = max($peaks->[$_] // 0, $levels[$_]) for 0 .. $#LEVELS;
    print_row(int(time - $started_at), @{ $load->counts }{qw(comparisons hits)}, @levels);

    next if !$RESTARTS{$step};
    print "-- $RESTARTS{$step} restart\n";
    system('pg_ctl', '-s', '-D', $data, '-l', $log, '-m', $RESTARTS{$step}, 'restart') == 0
        or die "the server did not restart\n";
}
$load->advance_all(hits => 1);
$load->stop;

my $counts = $load->counts;
my @problems = $load->problems;

print "\n";
print_row(q{}, q{}, 'early peak', @baseline);
print_row(q{}, q{}, 'later peak', @later);
printf "\n%d comparisons, %d hits, %d differences\n", @{$counts}{qw(comparisons hits differences)};

push @problems, map { "\"$LEVELS[$_][0]\" grew from $baseline[$_] to $later[$_]" }
    grep { $later[$_] > $baseline[$_] * $GROWTH + $LEVELS[$_][1] } 0 .. $#later;
print "FAILED: $_\n" for splice @{ [@problems] }, 0, 10;
exit(@problems ? 1 : 0);
