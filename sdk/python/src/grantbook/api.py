# Generated from docs/openapi.json by `scripts/check --write`. Do not edit.
"""The types of requests and answers. Answers can gain fields and values."""

from __future__ import annotations

from datetime import datetime
from typing import Any, Literal, NotRequired, TypeAlias, TypedDict

from ._call import Id


class AllocationInfo(TypedDict):
    """One thing that is counted against a limit."""

    amount: int
    """How much of the limit it takes."""
    member: str | None
    """The member who made it, in an organisation."""
    name: str
    """Its name."""
    updated_at: str
    """When it was made, or last changed."""


class AllocationInfoPage(TypedDict):
    """One page of a list."""

    data: list[AllocationInfo]
    """The rows."""
    next_cursor: str | None
    """What gives the next page. None on the last."""


class AllocationUsage(TypedDict):
    """What is allocated against one limit."""

    count: int
    """How many allocations there are."""
    feature: str
    """The limit's feature."""
    limit: Value
    """The plans' number."""
    organisation: NotRequired[str | None]
    """The organisation whose limit this is, for a seated member."""
    remaining: Value
    """What is left."""
    used: int
    """The sum of the amounts. After a downgrade it can be past the limit."""


class Billing(TypedDict):
    """What a subject pays for."""

    customer_id: str | None
    """The Stripe customer that Checkout and the portal use."""
    end_reason: EndReason | None
    """Why."""
    ends_at: str | None
    """When the plan ends if nothing else happens; or when it ended."""
    had_trial: bool
    """Whether any of its subscriptions has had a trial."""
    plans: list[str]
    """The plans in force from any source, less the default ones."""
    renews_at: str | None
    """When the next period begins, if one will."""
    status: BillingStatus
    """Of its own subscriptions and purchases. A grant or a seat does not change it."""
    subject_id: str
    """The subject."""
    subscribed: bool
    """Whether Stripe still runs a subscription to an ordinary plan, paid or not. Checkout then sells no other."""
    subscriptions: list[BillingSubscription]
    """Its subscriptions, the ended ones too."""


BillingStatus: TypeAlias = Literal["none", "trialing", "active", "past_due", "ending", "paused", "lapsed"]
"""Where a subject stands as a customer. - `none`: It has never had a plan from Stripe. - `trialing`: It is in a trial. - `active`: It has a plan that is paid for. - `past_due`: A payment has failed. The plan lasts until `ends_at`, unless it is paid. - `ending`: The subscription is canceled, and lasts until `ends_at`. - `paused`: The subscription, or the collection of its payments, is paused. - `lapsed`: It had a plan from Stripe, and has none now."""


class BillingSubscription(TypedDict):
    """One of a subject's subscriptions."""

    cancel_at: str | None
    """Its scheduled end."""
    current_period_end: str | None
    """When its period ends."""
    customer: str
    """Its customer."""
    id: str
    """Stripe's id."""
    plans: list[str]
    """The plans that its items sell."""
    prices: list[str]
    """Its items' prices."""
    status: str
    """Stripe's own status, such as `unpaid`."""


CapOrigin: TypeAlias = Literal["plan", "operator", "customer"]
"""Who set a cap. - `plan`: The catalog. - `operator`: A credential that is not confined. - `customer`: A confined credential."""


class CapUsage(TypedDict):
    """A cap in its current window. One for each key has its counts only in a key's usage."""

    amount: int
    """The most in one window."""
    each: Each
    """Whose use it counts."""
    name: str
    """What a refusal's `limited_by` calls it."""
    per: str
    """The window: a length, or `period`."""
    remaining: int | None
    """What is left."""
    reserved: int | None
    """What open reservations hold in it."""
    resets_at: str | None
    """When the window closes. None if it has not opened, or never closes."""
    set_by: CapOrigin
    """Who set it."""
    starts: WindowStart
    """When the window opens."""
    used: int | None
    """What was used in the window."""


class Change(TypedDict):
    """One step in a subject's history."""

    at: str
    """When."""
    change: str
    """`started`, `changed`, `lapsed` or `resumed`."""
    entitlements: dict[str, Value]
    """The active features from then on."""
    events: list[EventRef]
    """The events of that second. None: time alone brought it."""
    plans: list[str]
    """The plans from then on, less the default ones."""
    scheduled: bool
    """Whether it is still to come."""


class ChangePage(TypedDict):
    """One page of a list."""

    data: list[Change]
    """The rows."""
    next_cursor: str | None
    """What gives the next page. None on the last."""


class Check(TypedDict):
    """A verdict, and with a refusal, where to send the subject."""

    allowed: bool
    """The answer."""
    code: Code
    """Why."""
    ends_at: str | None
    """When the feature ends if no other event comes. Its value can fall sooner."""
    limited_by: NotRequired[str | None]
    """With `quota_exceeded`: a cap's name, `allowance` or `overage_max`."""
    links: NotRequired[dict[str, str]]
    """With a refusal: where to send the subject."""
    value: Value | None
    """The feature's value, if the subject has it."""


class CheckoutSession(TypedDict):
    """A Checkout session that waits for its buyer."""

    id: str
    """Its id, which `confirm` takes."""
    url: str
    """Where to send the buyer."""


Code: TypeAlias = Literal[
    "ok",
    "not_entitled",
    "blocked",
    "invalid_key",
    "revoked",
    "expired",
    "out_of_scope",
    "read_only",
    "rate_limited",
    "quota_exceeded",
]
"""The verdict on a check, a key or a use of a meter. - `ok`: Allowed. - `not_entitled`: Nothing gives the subject this feature. - `blocked`: An operator has blocked it. - `invalid_key`: No such key. - `revoked`: The key was revoked. - `expired`: The key has expired. - `out_of_scope`: The key cannot read the resource; answer 404. - `read_only`: The key can read the resource and not write it; answer 403. - `rate_limited`: Too many calls this minute. - `quota_exceeded`: Too little is left of the meter."""

Digest: TypeAlias = str
"""SHA-256, as hex."""

Dimension: TypeAlias = Literal["day", "hour", "month", "key", "endpoint", "resource", "member", "cost", "latency"]
"""What usage is grouped by. - `cost`: What the call cost, in millionths. - `latency`: The power of two, in milliseconds, at or above the latency."""

Each: TypeAlias = Literal["subject", "member", "key"]
"""Whose use a cap counts. - `subject`: All of the subject's, with that of its members and keys. - `member`: Each member's by itself. The subject's own calls count as those of one member. - `key`: Each key's by itself. A call that is made with no key is not counted."""

EndReason: TypeAlias = Literal["payment_failed", "canceled", "trial", "grant", "paused", "expired", "reversed"]
"""Why a plan ends, or ended. - `payment_failed`: An invoice was not paid. - `canceled`: The subscription was canceled. - `trial`: The trial ends. - `grant`: An operator's grant ends. - `paused`: The subscription was paused. - `expired`: The time that was paid for runs out. - `reversed`: The payment was refunded or disputed."""


class Entitlement(TypedDict):
    """One feature that a subject has or had."""

    ends_at: str | None
    """When the feature ended, or ends if no other event comes. Its value can fall sooner."""
    key: str
    """The feature."""
    organisation: NotRequired[str | None]
    """The organisation through whose seat it is held."""
    source: Origin
    """The kind of its chief source."""
    source_ref: str
    """That subscription, Checkout session, customer, grant or default plan."""
    starts_at: str | None
    """When that source began to give access."""
    status: Status
    """Whether it is in force."""
    value: Value
    """Its value, or the value that it had."""


class Entitlements(TypedDict):
    """A subject's entitlements."""

    entitlements: list[Entitlement]
    """By feature."""
    subject_id: str
    """The subject."""
    updated_at: str
    """The time of the newest event that bears on them, or of this answer if there is none."""


ErrorCode: TypeAlias = Literal[
    "bad_request",
    "invalid_signature",
    "unauthorized",
    "forbidden",
    "not_found",
    "method_not_allowed",
    "conflict",
    "too_large",
    "invalid_value",
    "overloaded",
    "unavailable",
]


class Event(TypedDict):
    """One entry of the log."""

    actor: str
    at: str
    data: dict[str, Any]
    kind: str
    """Such as `stripe`, `grant_added` or `access_changed`. More will come."""
    payload: NotRequired[str | None]
    seq: int
    subject_id: str | None


class EventRef(TypedDict):
    """An event behind an answer."""

    at: str
    """When it took effect."""
    id: str
    """Stripe's event id; or the grant, block or organisation."""


class Explanation(TypedDict):
    """Why a subject has or lacks each feature."""

    at: str
    """The time asked about."""
    features: list[FeatureExplanation]
    """Every feature of the catalog."""
    notes: list[str]
    """Whose its subscriptions are, and anything odd about them."""
    seq: int
    """How much of the log was known."""
    subject_id: str
    """The subject."""


class FeatureExplanation(TypedDict):
    """Why a subject has or lacks one feature."""

    allowed: bool
    """Whether the subject has it."""
    answer: str
    """The answer as a sentence."""
    key: str
    """The feature."""
    next_change: NextChange | None
    """The next change that needs no event."""
    reasons: list[Reason]
    """What gives it, gave it or withholds it."""
    value: Value | None
    """Its value."""


class Feed(TypedDict):
    """A stretch of the log."""

    data: list[Event]
    hash: Digest
    """The log's hash at `seq`."""
    head: int
    """The last position that this node has."""
    next_cursor: str | None
    """The position to go on from. Null when this page has reached the head."""
    now: str
    """The database's time."""
    replica: NotRequired[dict[str, Any] | None]
    """Only with `view=replica`, and only for grantbook-client."""
    seq: int
    """The position of the last event here; with none, `after`."""


FeedView: TypeAlias = Literal["replica", "payloads"]


class GroupInfo(TypedDict):
    """A subject's named group of resources."""

    name: str
    """Its name."""
    resources: list[str]
    """Its resources, sorted."""


class GroupInfoPage(TypedDict):
    """One page of a list."""

    data: list[GroupInfo]
    """The rows."""
    next_cursor: str | None
    """What gives the next page. None on the last."""


KeyAction: TypeAlias = Literal["read", "write"]
"""What a call does to a resource. - `read`: Reads it. - `write`: Changes it."""


class KeyInfo(TypedDict):
    """A key, without its secret."""

    created_at: str
    """When it was made."""
    expires_at: str | None
    """When it stops working."""
    features: NotRequired[list[str] | None]
    """The only features that it may use. Left out if it has all of its subject's."""
    groups: list[str]
    """The groups that it reads."""
    id: str
    """Its id."""
    last4: str | None
    """Its last four characters."""
    last_used_at: str | None
    """When a server last accepted it, to within a minute."""
    name: str
    """A label for people."""
    rate_limit_per_min: int | None
    """Its own rate limit, which overrides the plan's and the catalog's."""
    revoked_at: str | None
    """When it was revoked."""
    status: KeyStatus
    """Whether it works."""
    subject_id: str
    """Whose it is."""
    write: list[str]
    """The resources that it may write, while it can read them."""


class KeyInfoPage(TypedDict):
    """One page of a list."""

    data: list[KeyInfo]
    """The rows."""
    next_cursor: str | None
    """What gives the next page. None on the last."""


KeyStatus: TypeAlias = Literal["active", "unclaimed", "expired", "revoked"]
"""Whether a key works. Whether its subject is entitled is another matter. - `active`: It works. - `unclaimed`: A plan provided it, and it has no secret until it is claimed. - `expired`: Its time ran out. - `revoked`: It was revoked."""


class MemberInfo(TypedDict):
    """A person's membership of an organisation."""

    administrator: bool
    """Whether they administer it."""
    own_permissions: list[str]
    """What they were given beyond their role's, whether or not it is in force."""
    permissions: list[str]
    """What they may do now."""
    role: str | None
    """Their role."""
    status: MemberStatus
    """Whether they hold a seat."""
    subject_id: str
    """The person."""


class MemberInfoPage(TypedDict):
    """One page of a list."""

    data: list[MemberInfo]
    """The rows."""
    next_cursor: str | None
    """What gives the next page. None on the last."""


MemberStatus: TypeAlias = Literal["seated", "unseated", "deactivated"]
"""Whether a member shares the organisation's access. - `seated`: Holds a seat, and shares it. - `unseated`: Holds no seat. - `deactivated`: Holds a seat that the organisation no longer pays for, and gets it back when it does."""


class MeterUsage(TypedDict):
    """One meter in its current period."""

    caps: NotRequired[list[CapUsage]]
    """The caps that a call must fit."""
    credits: list[Pack]
    """The packs with something left, in the order in which they are used."""
    feature: str
    """The meter."""
    limit: Value
    """The plans' allowance."""
    organisation: NotRequired[str | None]
    """The organisation whose meter this is, for a seated member."""
    overage: int
    """What was used past the allowance, on a plan with overage."""
    overage_max: NotRequired[int | None]
    """The most overage that a period can have, if there is such a ceiling."""
    period_start: str | None
    """None for a meter that never resets."""
    pool: NotRequired[PoolUsage | None]
    """What it draws on once its own allowance is gone."""
    remaining: Value
    """What is left of the allowance, the rollover, the credits and any pool, less what is reserved."""
    reserved: int
    """What open reservations hold."""
    resets_at: str | None
    """None for a meter that never resets."""
    rollover: int
    """What this period took over from the last."""
    used: int
    """All that was used: of the allowance, of credits, of a pool, and as overage."""


class NextChange(TypedDict):
    """A change that time alone will bring."""

    at: str
    """When."""
    sentence: str
    """The change as a sentence."""
    value: Value | None
    """The value from then on. None: the feature ends."""


OnExpiry: TypeAlias = Literal["release", "charge"]
"""What becomes of a reservation that is not settled in time. - `release`: It is given back. - `charge`: It is used up."""


class Organisation(TypedDict):
    """An organisation's state."""

    id: str
    """The subject that holds the plan."""
    lapsed_at: str | None
    """When it lapsed."""
    links: dict[str, str]
    """Where to buy, or to resume."""
    members: int
    """How many people belong to it."""
    plans: list[str]
    """Its plans, less the default ones."""
    seat_limit_reached: bool
    """Whether none is left to give."""
    seats: Value | None
    """How many seats it pays for."""
    seats_held: int
    """How many are held, by deactivated members too."""
    status: OrganisationStatus
    """Whether it holds a plan."""
    usage: list[MeterUsage]
    """Its meters now; or, if it has lapsed, as they stood then."""


OrganisationStatus: TypeAlias = Literal["active", "lapsed", "absent"]
"""Whether an organisation holds a plan. - `active`: It has seats, or a plan beyond the default ones. - `lapsed`: It had, and has no longer. Its members are kept, and deactivated. - `absent`: The person belongs to no organisation, or the organisation has never held a plan."""

Origin: TypeAlias = Literal["stripe", "admin", "default"]
"""Where an entitlement comes from. - `stripe`: A subscription, a purchase or an entitlement summary. - `admin`: A grant. - `default`: A default plan."""


class Pack(TypedDict):
    """A pack of credits."""

    expires_at: str | None
    """When that is lost."""
    id: str
    """The Checkout session that bought it, or the grant."""
    remaining: int
    """What is left."""


class PlanInfo(TypedDict):
    """A plan, on the terms that a new customer gets."""

    addon: bool
    """Whether it is held beside another plan, and adds to its numbers."""
    credits: dict[str, int]
    """The credits that a purchase brings, by meter."""
    default: bool
    """Whether everyone has it."""
    duration_months: int | None
    """Set if that is so many calendar months. `duration_seconds` then counts 30 days for each."""
    duration_seconds: int | None
    """How long a one-time plan lasts. None: for life."""
    features: dict[str, Value]
    """The features that it gives."""
    name: str
    """Its name in the catalog."""
    one_time: bool
    """Whether it is bought with a single payment."""
    overage: list[str]
    """The meters that can be used past their allowance."""
    per_quantity: bool
    """Whether its numbers are multiplied by the quantity bought."""
    resets: dict[str, str]
    """When each of its meters resets, such as `billing_period`."""
    stripe: list[str]
    """The prices, lookup keys, products and payment links that sell it."""
    trial_days: int | None
    """The trial that Checkout gives a subject who has had none."""


class PlanInfoPage(TypedDict):
    """One page of a list."""

    data: list[PlanInfo]
    """The rows."""
    next_cursor: str | None
    """What gives the next page. None on the last."""


class PoolUsage(TypedDict):
    """The meter that another draws on."""

    feature: str
    """That meter."""
    rate: int
    """How much of it one unit takes."""
    units: int
    """How many units it has paid for in this period."""


class RateLimit(TypedDict):
    """A key's window of one minute."""

    limit: int
    """The calls allowed in a window."""
    remaining: int
    """The calls left in this one."""
    reset_seconds: int
    """Until the next one."""


class Reason(TypedDict):
    """One subscription, purchase, grant, block or default plan behind an answer."""

    events: list[EventRef]
    """Its newest events, newest first."""
    in_force: bool
    """Whether it applies at the time asked about."""
    plan: str | None
    """The plan."""
    rule: str
    """The rule that ends it, such as `past_due_grace`; or `in_force`."""
    sentence: str
    """The reason as a sentence."""
    source_ref: str
    """Its id."""


class Redirect(TypedDict):
    """A page that is opened for one customer."""

    url: str
    """Where to send them, at once."""


class ReservationRef(TypedDict):
    """A reservation that `verify` has made."""

    expires_at: str
    """When it expires."""
    id: str
    """What settles it."""


class ReservationTerms(TypedDict):
    """How a reservation that `verify` makes ends."""

    expires_in_seconds: NotRequired[int | None]
    """How long it lasts: a day at most. Default: 15 minutes."""
    on_expiry: NotRequired[OnExpiry | None]
    """Default: `release`."""


class Reserve(TypedDict):
    """Holds so much of a meter, if enough is left."""

    amount: int
    """How much; at least 1."""
    endpoint: NotRequired[str | None]
    """The endpoint that is called."""
    expires_in_seconds: NotRequired[int | None]
    """How long it lasts: a day at most. Default: 15 minutes."""
    feature: str
    """The meter."""
    key_id: NotRequired[str | None]
    """The key that is used, whose caps it must fit."""
    on_expiry: NotRequired[OnExpiry | None]
    """Default: `release`."""
    resource: NotRequired[str | None]
    """The resource that is used."""
    up_to: NotRequired[int | None]
    """Makes it a block: more than `amount` is held, up to this and to a sixteenth of what is left. It takes no `on_expiry`. Unsettled, it is charged; or on a plan with overage, held until its period ends and never billed."""


class ReservedBlock(TypedDict):
    """A block of a quota, which a service spends in its own process."""

    amount: int
    """How much is held: from the request's `amount` to its `up_to`."""
    overage: int
    """How much of that would be overage."""
    spendable_seconds: int
    """How long it may be spent, from the start of the second in which it was made. That ends with `expires_in_seconds`, the period, a cap's window, or the next known change in the subject's access or credits."""


class Resolution(TypedDict):
    """A person at sign-in."""

    administrator: bool
    """Whether they administer it."""
    entitlements: dict[str, Value]
    """Their active features, the organisation's among them."""
    links: dict[str, str]
    """Where to buy, or to resume."""
    member_status: MemberStatus | None
    """Whether they hold a seat."""
    organisation: str | None
    """Their organisation."""
    organisation_status: OrganisationStatus
    """Its state."""
    permissions: list[str]
    """What they may do now."""
    role: str | None
    """Their role."""
    seat_limit_reached: bool
    """Whether the organisation has no seat left to give."""
    subject_id: str
    """The person."""


Status: TypeAlias = Literal["active", "inactive", "revoked"]
"""Whether an entitlement is in force. - `active`: In force. - `inactive`: Over, or not yet begun. - `revoked`: Blocked by an operator."""


class Summary(TypedDict):
    """A subject's tier and active features."""

    entitlements: list[str]
    """The active features."""
    links: NotRequired[dict[str, str]]
    """Where to send the subject: pricing, the portal, the docs."""
    source: str
    """Always `db`."""
    subject_id: str
    """The subject."""


class Usage(TypedDict):
    """A subject's meters."""

    allocations: NotRequired[list[AllocationUsage]]
    """Each limit against which something is allocated."""
    subject_id: str
    """The subject."""
    usage: list[MeterUsage]
    """Every meter of the catalog."""


class UsageGroup(TypedDict):
    """The usage that shares one value of the dimension."""

    amount: int
    """With corrections."""
    cost_micros: int
    feature: str
    group: str | None
    """Null for usage that did not say."""
    latency_ms_mean: int | None
    latency_ms_p95: int | None
    records: int
    """How many records. One of amount 0 is no call of its own, and counts only by `cost` and by `latency`."""


class UsageGroupPage(TypedDict):
    """One page of a list."""

    data: list[UsageGroup]
    """The rows."""
    next_cursor: str | None
    """What gives the next page. None on the last."""


class UsageRecord(TypedDict):
    """Usage that already happened. It is recorded even past the limit."""

    amount: int
    """How much. With 0, it only adds its cost and latency to a call that is counted already."""
    at: NotRequired[str | datetime | None]
    """When; it counts in that time's period. Default: now."""
    cost_micros: NotRequired[int | None]
    """What the calls cost you, in millionths of a currency unit."""
    endpoint: NotRequired[str | None]
    """The endpoint that was called."""
    feature: str
    """The meter."""
    id: NotRequired[str | None]
    """Another record of this subject with the same id is passed over, for at least 35 days."""
    key_id: NotRequired[str | None]
    """The key that was used."""
    latency_ms: NotRequired[int | None]
    """How long the call took."""
    resource: NotRequired[str | None]
    """The resource that was used."""
    subject_id: Id
    """Who used it."""


Value: TypeAlias = Literal[True, "unlimited"] | int
"""A feature's value."""

WindowStart: TypeAlias = Literal["clock", "first_use"]
"""When a cap's window opens. - `clock`: By the clock, in UTC. Weeks begin on Monday. - `first_use`: At the first use after the last window closed."""


class WrittenAdmission(TypedDict):
    """The answer to a write."""

    allowed: bool
    """The answer."""
    seq: int
    """The write's position in the log. A read that carries it as `min_seq` sees the write."""


class WrittenAllocated(TypedDict):
    """The answer to a write."""

    allowed: bool
    """Whether it is now as was asked. Otherwise nothing has changed."""
    code: Code
    """Why."""
    freed: NotRequired[int | None]
    """After a removal: how much the allocation held. None: there was none of that name."""
    limited_by: NotRequired[str | None]
    """With `quota_exceeded`: `allowance`."""
    links: NotRequired[dict[str, str]]
    """With a refusal: where to send the subject."""
    remaining: int | None
    """What is left of the limit. None: unlimited."""
    seq: int
    """The write's position in the log. A read that carries it as `min_seq` sees the write."""


class WrittenBilling(TypedDict):
    """The answer to a write."""

    customer_id: str | None
    """The Stripe customer that Checkout and the portal use."""
    end_reason: EndReason | None
    """Why."""
    ends_at: str | None
    """When the plan ends if nothing else happens; or when it ended."""
    had_trial: bool
    """Whether any of its subscriptions has had a trial."""
    plans: list[str]
    """The plans in force from any source, less the default ones."""
    renews_at: str | None
    """When the next period begins, if one will."""
    seq: int
    """The write's position in the log. A read that carries it as `min_seq` sees the write."""
    status: BillingStatus
    """Of its own subscriptions and purchases. A grant or a seat does not change it."""
    subject_id: str
    """The subject."""
    subscribed: bool
    """Whether Stripe still runs a subscription to an ordinary plan, paid or not. Checkout then sells no other."""
    subscriptions: list[BillingSubscription]
    """Its subscriptions, the ended ones too."""


class WrittenConsumed(TypedDict):
    """The answer to a write."""

    allowed: bool
    """Whether all of it was taken. Otherwise none was."""
    code: Code
    """Why."""
    limited_by: NotRequired[str | None]
    """With `quota_exceeded`: a cap's name, `allowance` or `overage_max`."""
    links: NotRequired[dict[str, str]]
    """With a refusal: where to send the subject."""
    remaining: int | None
    """What is left of the meter, or of the cap that refused the call. None: unlimited."""
    resets_at: str | None
    """When the meter resets, or the limit that refused the call."""
    seq: int
    """The write's position in the log. A read that carries it as `min_seq` sees the write."""


class WrittenGroupInfo(TypedDict):
    """The answer to a write."""

    name: str
    """Its name."""
    resources: list[str]
    """Its resources, sorted."""
    seq: int
    """The write's position in the log. A read that carries it as `min_seq` sees the write."""


class WrittenIssuedKey(TypedDict):
    """The answer to a write."""

    created_at: str
    """When it was made."""
    expires_at: str | None
    """When it stops working."""
    features: NotRequired[list[str] | None]
    """The only features that it may use. Left out if it has all of its subject's."""
    groups: list[str]
    """The groups that it reads."""
    id: str
    """Its id."""
    key: str | None
    """The key, this once. A repeat of the request gives null."""
    last4: str | None
    """Its last four characters."""
    last_used_at: str | None
    """When a server last accepted it, to within a minute."""
    name: str
    """A label for people."""
    rate_limit_per_min: int | None
    """Its own rate limit, which overrides the plan's and the catalog's."""
    revoked_at: str | None
    """When it was revoked."""
    seq: int
    """The write's position in the log. A read that carries it as `min_seq` sees the write."""
    status: KeyStatus
    """Whether it works."""
    subject_id: str
    """Whose it is."""
    write: list[str]
    """The resources that it may write, while it can read them."""


class WrittenKeyInfo(TypedDict):
    """The answer to a write."""

    created_at: str
    """When it was made."""
    expires_at: str | None
    """When it stops working."""
    features: NotRequired[list[str] | None]
    """The only features that it may use. Left out if it has all of its subject's."""
    groups: list[str]
    """The groups that it reads."""
    id: str
    """Its id."""
    last4: str | None
    """Its last four characters."""
    last_used_at: str | None
    """When a server last accepted it, to within a minute."""
    name: str
    """A label for people."""
    rate_limit_per_min: int | None
    """Its own rate limit, which overrides the plan's and the catalog's."""
    revoked_at: str | None
    """When it was revoked."""
    seq: int
    """The write's position in the log. A read that carries it as `min_seq` sees the write."""
    status: KeyStatus
    """Whether it works."""
    subject_id: str
    """Whose it is."""
    write: list[str]
    """The resources that it may write, while it can read them."""


class WrittenMemberInfo(TypedDict):
    """The answer to a write."""

    administrator: bool
    """Whether they administer it."""
    own_permissions: list[str]
    """What they were given beyond their role's, whether or not it is in force."""
    permissions: list[str]
    """What they may do now."""
    role: str | None
    """Their role."""
    seq: int
    """The write's position in the log. A read that carries it as `min_seq` sees the write."""
    status: MemberStatus
    """Whether they hold a seat."""
    subject_id: str
    """The person."""


class WrittenNamed(TypedDict):
    """The answer to a write."""

    id: str
    """Its id."""
    seq: int
    """The write's position in the log. A read that carries it as `min_seq` sees the write."""


class WrittenRecorded(TypedDict):
    """The answer to a write."""

    duplicates: int
    """How many were passed over, since their ids were taken."""
    recorded: int
    """How many records were logged."""
    seq: int
    """The write's position in the log. A read that carries it as `min_seq` sees the write."""


class WrittenReserved(TypedDict):
    """The answer to a write."""

    allowed: bool
    """Whether all of it is held. Otherwise none is."""
    block: NotRequired[ReservedBlock | None]
    """With `up_to`, if it is allowed."""
    code: Code
    """Why."""
    expires_at: str | None
    """When it expires. None with a refusal."""
    id: str | None
    """What settles it. None with a refusal."""
    limited_by: NotRequired[str | None]
    """With `quota_exceeded`: a cap's name, `allowance` or `overage_max`."""
    links: NotRequired[dict[str, str]]
    """With a refusal: where to send the subject."""
    remaining: int | None
    """What is left of the meter, or of the cap that refused it. None: unlimited."""
    resets_at: str | None
    """When the meter resets, or the limit that refused it."""
    seq: int
    """The write's position in the log. A read that carries it as `min_seq` sees the write."""


class WrittenSettled(TypedDict):
    """The answer to a write."""

    amount: int
    """What was charged for it."""
    id: str
    """The reservation."""
    seq: int
    """The write's position in the log. A read that carries it as `min_seq` sees the write."""


class WrittenVerdict(TypedDict):
    """The answer to a write."""

    code: Code
    """Why."""
    expires_at: str | None
    """When the key expires."""
    key_id: str | None
    """The key."""
    limited_by: NotRequired[str | None]
    """With `quota_exceeded`: a cap's name, `allowance` or `overage_max`."""
    links: NotRequired[dict[str, str]]
    """With a refusal: where to send the subject."""
    rate_limit: NotRequired[RateLimit | None]
    """The key's rate limit, if it has one."""
    remaining: int | None
    """What is left of the meter, or of the cap that refused the call. None: unlimited, or no meter was named."""
    reservation: NotRequired[ReservationRef | None]
    """The reservation that was asked for, if the call may go ahead."""
    resets_at: str | None
    """When the meter resets, or the limit that refused the call."""
    retry_after_seconds: NotRequired[int | None]
    """With `rate_limited` and `quota_exceeded`: how long to wait."""
    seq: int
    """The write's position in the log. A read that carries it as `min_seq` sees the write."""
    subject_id: str | None
    """The key's subject."""
    tier: str | None
    """The `tier` label of the subject's tier."""
    valid: bool
    """Whether the call may go ahead."""
