# What the clients' lines add up to: counts, problems, and for a difference, a case that repeats it.
#
# A hit is possible if the read's result equals that of the same call's last read.
package Journal;

use strict;
use warnings;

use File::Temp qw(tempfile);
use List::Util qw(max);

my $CASES = 3;

# Fields: seed, calculations, and setup, the SQL that made the schema.
sub new {
    my ($class, %fields) = @_;
    return bless { %fields, counts => { map { $_ => 0 } qw(comparisons hits differences) }, problems => [], history => [] }, $class;
}

sub take {
    my ($self, $line) = @_;
    my ($client, $type, @fields) = split /\t/, $line, -1;
    my $method = "take_$type";

    $self->$method($client, @fields);
    return;
}

sub take_count {
    my ($self, undef, $what, $count) = @_;

    $self->{counts}{$what} += $count;
    return;
}

sub take_problem {
    my ($self, $client, $text) = @_;

    push @{ $self->{problems} }, "seed $self->{seed}, $client: $text";
    return;
}

# The history is kept short, for runs that last.
sub take_did {
    my ($self, undef, @statements) = @_;

    push @{ $self->{history} }, "@statements" if @{ $self->{history} } < 50_000;
    return;
}

sub take_read {
    my ($self, $client, $name, $identity, $delivery, $calls) = @_;
    my $front_end = $self->{calculations}->named($name)->{front_end};
    my $known = $self->{calls}{"$name $identity $delivery"} //= [];
    my %counts;

    $front_end .= $delivery eq 'simple' ? ' (simple)' : ' (extended)' if $front_end eq 'statements';
    for my $call (split / /, $calls) {
        my ($number, $outcome, $digest) = split /:/, $call, -1;
        my $last = $known->[$number] //= { digest => q{} };
        my $possible = $digest ne q{} && $digest eq $last->{digest};

        $counts{comparisons}++;
        $counts{hits}++ if $outcome eq 'hit';
        $counts{refreshed}++ if $outcome eq 'refreshed';
        $counts{'possible hits'}++ if $possible;
        $counts{'possible hits made'}++ if $possible && $outcome =~ /^(hit|refreshed)/;
        $last->{digest} = $digest;
        $last->{computed_at} = @{ $self->{history} } if $outcome eq 'miss';
    }
    for my $what (keys %counts) {
        $self->{counts}{$_} += $counts{$what} for $what, "$what of $front_end";
        $self->{by_read}{$name}{$what} += $counts{$what};
    }
    $self->{counts}{"$_ of the standby"} += $counts{$_} for $identity =~ /standby/ ? keys %counts : ();
    $self->{counts}{"comparisons of $client"} += $counts{comparisons};
    return;
}

# The last statements that defined the cached objects which some SQL names.
sub definitions {
    my ($self, $sql) = @_;
    my $known = join "\n", $self->{setup}, @{ $self->{history} };

    return map { ($known =~ /(CREATE OR REPLACE \w+ cached\.$_\b.*?)(?= CREATE OR| ALTER | (?:COMMIT|ROLLBACK);|$)/gm)[-1] // () }
        $sql =~ /cached\.(\w+)/g;
}

sub take_differs {
    my ($self, $client, @fields) = @_;
    my ($name, $identity, $delivery, $number, $cached, $plain, $script) = @fields;

    return if ++$self->{counts}{differences} > $CASES;

    my $calculations = $self->{calculations};
    my ($call, $twin) = map { $calculations->with_literals($calculations->named($name), $_, $number) } qw(cached plain);
    my @earlier = @{ $self->{history} };
    my @since = splice @earlier, max(0, ($self->{calls}{"$name $identity $delivery"}[$number]{computed_at} // @earlier) - 2);
    my ($file, $path) = tempfile('ashmemo-case-XXXXXX', SUFFIX => '.sql', TMPDIR => 1);
    my $as_reader = sub { "BEGIN; $identity " . join(q{ }, map { "$_;" } @_) . ' COMMIT;' };

    print {$file} map { "$_\n" } $self->{setup}, '-- Before the entry was made:', @earlier, '-- The entry:',
        ($as_reader->($call)) x 3, '-- Since:', @since, '-- These differed:', $as_reader->($call, $twin);
    close $file or die "$path: $!\n";
    chmod 0644, $path;

    $self->take_problem($client, join "\n    ", "$name differs, sent as $delivery", $self->definitions($call), "$identity $call",
        'cached ' . substr($cached, 0, 600), 'plain: ' . substr($plain, 0, 600), "in the script: $script",
        "$path has the schema and all changes, in the order in which their scripts ended");
    return;
}

# For each read, its share of the possible hits, and its SQL.
sub shares {
    my ($self) = @_;

    return map {
        my ($counts, $sql) = ($self->{by_read}{$_}, $self->{calculations}->named($_)->{cached});

        [ ($counts->{'possible hits made'} // 0) / $counts->{'possible hits'}, join "\n    ", $sql, $self->definitions($sql) ];
    } grep { ($self->{by_read}{$_}{'possible hits'} // 0) >= 50 } sort keys %{ $self->{by_read} };
}

1;
