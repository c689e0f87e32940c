// Generated from docs/openapi.json by `npm run generate`. Do not edit.

/** An e-mail address; or, for the allowlist, a domain. */
export interface Address {
  /** Such as `ada@example.com` or `example.com`. */
  address: string;
}

/** Makes an allocation, or changes its size. */
export interface Allocate {
  /** How much of the limit it takes. Default: 1. */
  amount?: number | null | undefined;
}

/** One thing that is counted against a limit. */
export interface AllocationInfo {
  /** How much of the limit it takes. */
  amount: number;
  /** The member who made it, in an organisation. */
  member: string | null;
  /** Its name. */
  name: string;
  /** When it was made, or last changed. */
  updated_at: string;
}

/** One page of a list. */
export interface AllocationInfoPage {
  /** The rows. */
  data: Array<AllocationInfo>;
  /** What gives the next page. None on the last. */
  next_cursor: string | null;
}

/** What is allocated against one limit. */
export interface AllocationUsage {
  /** How many allocations there are. */
  count: number;
  /** The limit's feature. */
  feature: string;
  /** The plans' number. */
  limit: Value;
  /** The organisation whose limit this is, for a seated member. */
  organisation?: string | null | undefined;
  /** What is left. */
  remaining: Value;
  /** The sum of the amounts. After a downgrade it can be past the limit. */
  used: number;
}

/** What a subject pays for. */
export interface Billing {
  /** The Stripe customer that Checkout and the portal use. */
  customer_id: string | null;
  /** Why. */
  end_reason: EndReason | null;
  /** When the plan ends if nothing else happens; or when it ended. */
  ends_at: string | null;
  /** Whether any of its subscriptions has had a trial. */
  had_trial: boolean;
  /** The plans in force from any source, less the default ones. */
  plans: Array<string>;
  /** When the next period begins, if one will. */
  renews_at: string | null;
  /** Of its own subscriptions and purchases. A grant or a seat does not change it. */
  status: BillingStatus;
  /** The subject. */
  subject_id: string;
  /** Whether Stripe still runs a subscription to an ordinary plan, paid or not. Checkout then sells no other. */
  subscribed: boolean;
  /** Its subscriptions, the ended ones too. */
  subscriptions: Array<BillingSubscription>;
}

/** Where a subject stands as a customer. - `none`: It has never had a plan from Stripe. - `trialing`: It is in a trial. - `active`: It has a plan that is paid for. - `past_due`: A payment has failed. The plan lasts until `ends_at`, unless it is paid. - `ending`: The subscription is canceled, and lasts until `ends_at`. - `paused`: The subscription, or the collection of its payments, is paused. - `lapsed`: It had a plan from Stripe, and has none now. */
export type BillingStatus = "none" | "trialing" | "active" | "past_due" | "ending" | "paused" | "lapsed";

/** One of a subject's subscriptions. */
export interface BillingSubscription {
  /** Its scheduled end. */
  cancel_at: string | null;
  /** When its period ends. */
  current_period_end: string | null;
  /** Its customer. */
  customer: string;
  /** Stripe's id. */
  id: string;
  /** The plans that its items sell. */
  plans: Array<string>;
  /** Its items' prices. */
  prices: Array<string>;
  /** Stripe's own status, such as `unpaid`. */
  status: string;
}

/** Who set a cap. - `plan`: The catalog. - `operator`: A credential that is not confined. - `customer`: A confined credential. */
export type CapOrigin = "plan" | "operator" | "customer";

/** A cap in its current window. One for each key has its counts only in a key's usage. */
export interface CapUsage {
  /** The most in one window. */
  amount: number;
  /** Whose use it counts. */
  each: Each;
  /** What a refusal's `limited_by` calls it. */
  name: string;
  /** The window: a length, or `period`. */
  per: string;
  /** What is left. */
  remaining: number | null;
  /** What open reservations hold in it. */
  reserved: number | null;
  /** When the window closes. None if it has not opened, or never closes. */
  resets_at: string | null;
  /** Who set it. */
  set_by: CapOrigin;
  /** When the window opens. */
  starts: WindowStart;
  /** What was used in the window. */
  used: number | null;
}

/** One step in a subject's history. */
export interface Change {
  /** When. */
  at: string;
  /** `started`, `changed`, `lapsed` or `resumed`. */
  change: string;
  /** The active features from then on. */
  entitlements: Record<string, Value>;
  /** The events of that second. None: time alone brought it. */
  events: Array<EventRef>;
  /** The plans from then on, less the default ones. */
  plans: Array<string>;
  /** Whether it is still to come. */
  scheduled: boolean;
}

/** One page of a list. */
export interface ChangePage {
  /** The rows. */
  data: Array<Change>;
  /** What gives the next page. None on the last. */
  next_cursor: string | null;
}

/** A verdict, and with a refusal, where to send the subject. */
export interface Check {
  /** The answer. */
  allowed: boolean;
  /** Why. */
  code: Code;
  /** When the feature ends if no other event comes. Its value can fall sooner. */
  ends_at: string | null;
  /** With `quota_exceeded`: a cap's name, `allowance` or `overage_max`. */
  limited_by?: string | null | undefined;
  /** With a refusal: where to send the subject. */
  links?: Record<string, string> | undefined;
  /** The feature's value, if the subject has it. */
  value: Value | null;
}

/** A Checkout session that waits for its buyer. */
export interface CheckoutSession {
  /** Its id, which `confirm` takes. */
  id: string;
  /** Where to send the buyer. */
  url: string;
}

/** The verdict on a check, a key or a use of a meter. - `ok`: Allowed. - `not_entitled`: Nothing gives the subject this feature. - `blocked`: An operator has blocked it. - `invalid_key`: No such key. - `revoked`: The key was revoked. - `expired`: The key has expired. - `out_of_scope`: The key cannot read the resource; answer 404. - `read_only`: The key can read the resource and not write it; answer 403. - `rate_limited`: Too many calls this minute. - `quota_exceeded`: Too little is left of the meter. */
export type Code = "ok" | "not_entitled" | "blocked" | "invalid_key" | "revoked" | "expired" | "out_of_scope" | "read_only" | "rate_limited" | "quota_exceeded";

/** Uses up a meter, if enough is left. */
export interface Consume {
  /** How much; at least 1. */
  amount: number;
  /** What the call cost you, in millionths of a currency unit. */
  cost_micros?: number | null | undefined;
  /** The endpoint that was called. */
  endpoint?: string | null | undefined;
  /** The meter. */
  feature: string;
  /** The key that was used. */
  key_id?: string | null | undefined;
  /** How long the call took. */
  latency_ms?: number | null | undefined;
  /** The resource that was used. */
  resource?: string | null | undefined;
}

/** Corrects a meter. */
export interface Correction {
  /** What to add; negative to give usage back. */
  amount: number;
  /** A time in the period to correct. Default: now. */
  at?: string | null | undefined;
  /** The meter. */
  feature: string;
  /** Why; kept in the log for ever. */
  reason: string;
}

/** SHA-256, as hex. */
export type Digest = string;

/** What usage is grouped by. - `cost`: What the call cost, in millionths. - `latency`: The power of two, in milliseconds, at or above the latency. */
export type Dimension = "day" | "hour" | "month" | "key" | "endpoint" | "resource" | "member" | "cost" | "latency";

/** Whose use a cap counts. - `subject`: All of the subject's, with that of its members and keys. - `member`: Each member's by itself. The subject's own calls count as those of one member. - `key`: Each key's by itself. A call that is made with no key is not counted. */
export type Each = "subject" | "member" | "key";

/** Why a plan ends, or ended. - `payment_failed`: An invoice was not paid. - `canceled`: The subscription was canceled. - `trial`: The trial ends. - `grant`: An operator's grant ends. - `paused`: The subscription was paused. - `expired`: The time that was paid for runs out. - `reversed`: The payment was refunded or disputed. */
export type EndReason = "payment_failed" | "canceled" | "trial" | "grant" | "paused" | "expired" | "reversed";

/** One feature that a subject has or had. */
export interface Entitlement {
  /** When the feature ended, or ends if no other event comes. Its value can fall sooner. */
  ends_at: string | null;
  /** The feature. */
  key: string;
  /** The organisation through whose seat it is held. */
  organisation?: string | null | undefined;
  /** The kind of its chief source. */
  source: Origin;
  /** That subscription, Checkout session, customer, grant or default plan. */
  source_ref: string;
  /** When that source began to give access. */
  starts_at: string | null;
  /** Whether it is in force. */
  status: Status;
  /** Its value, or the value that it had. */
  value: Value;
}

/** A subject's entitlements. */
export interface Entitlements {
  /** By feature. */
  entitlements: Array<Entitlement>;
  /** The subject. */
  subject_id: string;
  /** The time of the newest event that bears on them, or of this answer if there is none. */
  updated_at: string;
}

export type ErrorCode = "bad_request" | "invalid_signature" | "unauthorized" | "forbidden" | "not_found" | "method_not_allowed" | "conflict" | "too_large" | "invalid_value" | "overloaded" | "unavailable";

/** One entry of the log. */
export interface Event {
  actor: string;
  at: string;
  data: Record<string, unknown>;
  /** Such as `stripe`, `grant_added` or `access_changed`. More will come. */
  kind: string;
  payload?: string | null | undefined;
  seq: number;
  subject_id: string | null;
}

/** An event behind an answer. */
export interface EventRef {
  /** When it took effect. */
  at: string;
  /** Stripe's event id; or the grant, block or organisation. */
  id: string;
}

/** Why a subject has or lacks each feature. */
export interface Explanation {
  /** The time asked about. */
  at: string;
  /** Every feature of the catalog. */
  features: Array<FeatureExplanation>;
  /** Whose its subscriptions are, and anything odd about them. */
  notes: Array<string>;
  /** How much of the log was known. */
  seq: number;
  /** The subject. */
  subject_id: string;
}

/** Why a subject has or lacks one feature. */
export interface FeatureExplanation {
  /** Whether the subject has it. */
  allowed: boolean;
  /** The answer as a sentence. */
  answer: string;
  /** The feature. */
  key: string;
  /** The next change that needs no event. */
  next_change: NextChange | null;
  /** What gives it, gave it or withholds it. */
  reasons: Array<Reason>;
  /** Its value. */
  value: Value | null;
}

/** A stretch of the log. */
export interface Feed {
  data: Array<Event>;
  /** The log's hash at `seq`. */
  hash: Digest;
  /** The last position that this node has. */
  head: number;
  /** The position to go on from. Null when this page has reached the head. */
  next_cursor: string | null;
  /** The database's time. */
  now: string;
  /** Only with `view=replica`, and only for grantbook-client. */
  replica?: Record<string, unknown> | null | undefined;
  /** The position of the last event here; with none, `after`. */
  seq: number;
}

export type FeedView = "replica" | "payloads";

/** A subject's named group of resources. */
export interface GroupInfo {
  /** Its name. */
  name: string;
  /** Its resources, sorted. */
  resources: Array<string>;
}

/** One page of a list. */
export interface GroupInfoPage {
  /** The rows. */
  data: Array<GroupInfo>;
  /** What gives the next page. None on the last. */
  next_cursor: string | null;
}

/** The whole content of a group. */
export interface GroupUpdate {
  /** None removes the group. */
  resources: Array<string>;
}

/** What a call does to a resource. - `read`: Reads it. - `write`: Changes it. */
export type KeyAction = "read" | "write";

/** A key, without its secret. */
export interface KeyInfo {
  /** When it was made. */
  created_at: string;
  /** When it stops working. */
  expires_at: string | null;
  /** The only features that it may use. Left out if it has all of its subject's. */
  features?: Array<string> | null | undefined;
  /** The groups that it reads. */
  groups: Array<string>;
  /** Its id. */
  id: string;
  /** Its last four characters. */
  last4: string | null;
  /** When a server last accepted it, to within a minute. */
  last_used_at: string | null;
  /** A label for people. */
  name: string;
  /** Its own rate limit, which overrides the plan's and the catalog's. */
  rate_limit_per_min: number | null;
  /** When it was revoked. */
  revoked_at: string | null;
  /** Whether it works. */
  status: KeyStatus;
  /** Whose it is. */
  subject_id: string;
  /** The resources that it may write, while it can read them. */
  write: Array<string>;
}

/** One page of a list. */
export interface KeyInfoPage {
  /** The rows. */
  data: Array<KeyInfo>;
  /** What gives the next page. None on the last. */
  next_cursor: string | null;
}

/** Whether a key works. Whether its subject is entitled is another matter. - `active`: It works. - `unclaimed`: A plan provided it, and it has no secret until it is claimed. - `expired`: Its time ran out. - `revoked`: It was revoked. */
export type KeyStatus = "active" | "unclaimed" | "expired" | "revoked";

/** Changes to a key. What is left out stays. */
export interface KeyUpdate {
  /** A new expiry; null removes it. */
  expires_at?: string | null | undefined;
  /** The only features that it may use; null gives it all of its subject's. */
  features?: Array<string> | null | undefined;
  /** All of the groups that it reads. */
  groups?: Array<string> | null | undefined;
  /** A new label. */
  name?: string | null | undefined;
  /** A new rate limit; null goes back to the catalog's. */
  rate_limit_per_min?: number | null | undefined;
  /** All of the resources that it may write. */
  write?: Array<string> | null | undefined;
}

/** A person's membership of an organisation. */
export interface MemberInfo {
  /** Whether they administer it. */
  administrator: boolean;
  /** What they were given beyond their role's, whether or not it is in force. */
  own_permissions: Array<string>;
  /** What they may do now. */
  permissions: Array<string>;
  /** Their role. */
  role: string | null;
  /** Whether they hold a seat. */
  status: MemberStatus;
  /** The person. */
  subject_id: string;
}

/** One page of a list. */
export interface MemberInfoPage {
  /** The rows. */
  data: Array<MemberInfo>;
  /** What gives the next page. None on the last. */
  next_cursor: string | null;
}

/** Whether a member shares the organisation's access. - `seated`: Holds a seat, and shares it. - `unseated`: Holds no seat. - `deactivated`: Holds a seat that the organisation no longer pays for, and gets it back when it does. */
export type MemberStatus = "seated" | "unseated" | "deactivated";

/** A person's whole membership of an organisation. */
export interface Membership {
  /** Whether they administer it. That takes no seat. */
  administrator?: boolean | undefined;
  /** Permissions beyond the role's. */
  permissions?: Array<string> | undefined;
  /** One of the catalog's roles. */
  role?: string | null | undefined;
  /** Whether they hold a seat. Default: as it is; for a newcomer, yes unless they are an administrator. */
  seat?: boolean | null | undefined;
}

/** One meter in its current period. */
export interface MeterUsage {
  /** The caps that a call must fit. */
  caps?: Array<CapUsage> | undefined;
  /** The packs with something left, in the order in which they are used. */
  credits: Array<Pack>;
  /** The meter. */
  feature: string;
  /** The plans' allowance. */
  limit: Value;
  /** The organisation whose meter this is, for a seated member. */
  organisation?: string | null | undefined;
  /** What was used past the allowance, on a plan with overage. */
  overage: number;
  /** The most overage that a period can have, if there is such a ceiling. */
  overage_max?: number | null | undefined;
  /** None for a meter that never resets. */
  period_start: string | null;
  /** What it draws on once its own allowance is gone. */
  pool?: PoolUsage | null | undefined;
  /** What is left of the allowance, the rollover, the credits and any pool, less what is reserved. */
  remaining: Value;
  /** What open reservations hold. */
  reserved: number;
  /** None for a meter that never resets. */
  resets_at: string | null;
  /** What this period took over from the last. */
  rollover: number;
  /** All that was used: of the allowance, of credits, of a pool, and as overage. */
  used: number;
}

/** Opens a subject's own page. */
export interface NewAccountLink {
  /** Where the page leads back to. It is kept in the log for ever. */
  return_url?: string | null | undefined;
}

/** A cap for one subject, member or key. */
export interface NewCap {
  /** The most in one window. 0 stops every call. */
  amount: number;
  /** Default: the subject or the key that it is set for. */
  each?: Each | null | undefined;
  /** The meter. */
  feature: string;
  /** The window: a length from `1s` to `366d`, such as `5h` or `1mo`; or `period` for the meter's own. */
  per: string;
  /** Default: `clock`. */
  starts?: WindowStart | null | undefined;
}

/** What to sell at Checkout. */
export interface NewCheckout {
  /** Where the buyer goes back to without paying. */
  cancel_url?: string | null | undefined;
  /** The plan. */
  plan: string;
  /** A price's id or lookup key. It is needed only if the plan has several active prices. */
  price?: string | null | undefined;
  /** Default: 1. */
  quantity?: number | null | undefined;
  /** Where the buyer goes after paying. Stripe puts the session's id in place of `{CHECKOUT_SESSION_ID}`. */
  success_url: string;
}

/** A pack of credits to give. */
export interface NewCredits {
  /** How many. */
  amount: number;
  /** Default: never. */
  expires_at?: string | null | undefined;
  /** The meter. */
  feature: string;
  /** Why; kept in the log for ever. */
  reason: string;
}

/** A key to issue. */
export interface NewKey {
  /** Default: never. */
  expires_at?: string | null | undefined;
  /** The only features that it may use. Default: all of its subject's. */
  features?: Array<string> | null | undefined;
  /** The subject's groups that it reads. */
  groups?: Array<string> | undefined;
  /** A label for people. */
  name: string;
  /** Default: the catalog's. */
  rate_limit_per_min?: number | null | undefined;
  /** The resources that it may write. It must be able to read them. */
  write?: Array<string> | undefined;
}

/** Says that something in Stripe is a subject's. */
export interface NewLink {
  /** Why; kept in the log for ever. */
  reason: string;
  /** A customer, a subscription or a Checkout session. */
  stripe_id: string;
}

/** Opens Stripe's billing portal. */
export interface NewPortal {
  /** Where the customer goes back to. */
  return_url: string;
}

/** A change that time alone will bring. */
export interface NextChange {
  /** When. */
  at: string;
  /** The change as a sentence. */
  sentence: string;
  /** The value from then on. None: the feature ends. */
  value: Value | null;
}

/** What becomes of a reservation that is not settled in time. - `release`: It is given back. - `charge`: It is used up. */
export type OnExpiry = "release" | "charge";

/** An organisation's state. */
export interface Organisation {
  /** The subject that holds the plan. */
  id: string;
  /** When it lapsed. */
  lapsed_at: string | null;
  /** Where to buy, or to resume. */
  links: Record<string, string>;
  /** How many people belong to it. */
  members: number;
  /** Its plans, less the default ones. */
  plans: Array<string>;
  /** Whether none is left to give. */
  seat_limit_reached: boolean;
  /** How many seats it pays for. */
  seats: Value | null;
  /** How many are held, by deactivated members too. */
  seats_held: number;
  /** Whether it holds a plan. */
  status: OrganisationStatus;
  /** Its meters now; or, if it has lapsed, as they stood then. */
  usage: Array<MeterUsage>;
}

/** Whether an organisation holds a plan. - `active`: It has seats, or a plan beyond the default ones. - `lapsed`: It had, and has no longer. Its members are kept, and deactivated. - `absent`: The person belongs to no organisation, or the organisation has never held a plan. */
export type OrganisationStatus = "active" | "lapsed" | "absent";

/** Where an entitlement comes from. - `stripe`: A subscription, a purchase or an entitlement summary. - `admin`: A grant. - `default`: A default plan. */
export type Origin = "stripe" | "admin" | "default";

/** A ceiling on one subject's overage. */
export interface OverageMax {
  /** The most in one period. 0 stops the meter at what is paid for. */
  amount: number;
}

/** A pack of credits. */
export interface Pack {
  /** When that is lost. */
  expires_at: string | null;
  /** The Checkout session that bought it, or the grant. */
  id: string;
  /** What is left. */
  remaining: number;
}

/** A plan, on the terms that a new customer gets. */
export interface PlanInfo {
  /** Whether it is held beside another plan, and adds to its numbers. */
  addon: boolean;
  /** The credits that a purchase brings, by meter. */
  credits: Record<string, number>;
  /** Whether everyone has it. */
  default: boolean;
  /** Set if that is so many calendar months. `duration_seconds` then counts 30 days for each. */
  duration_months: number | null;
  /** How long a one-time plan lasts. None: for life. */
  duration_seconds: number | null;
  /** The features that it gives. */
  features: Record<string, Value>;
  /** Its name in the catalog. */
  name: string;
  /** Whether it is bought with a single payment. */
  one_time: boolean;
  /** The meters that can be used past their allowance. */
  overage: Array<string>;
  /** Whether its numbers are multiplied by the quantity bought. */
  per_quantity: boolean;
  /** When each of its meters resets, such as `billing_period`. */
  resets: Record<string, string>;
  /** The prices, lookup keys, products and payment links that sell it. */
  stripe: Array<string>;
  /** The trial that Checkout gives a subject who has had none. */
  trial_days: number | null;
}

/** One page of a list. */
export interface PlanInfoPage {
  /** The rows. */
  data: Array<PlanInfo>;
  /** What gives the next page. None on the last. */
  next_cursor: string | null;
}

/** The meter that another draws on. */
export interface PoolUsage {
  /** That meter. */
  feature: string;
  /** How much of it one unit takes. */
  rate: number;
  /** How many units it has paid for in this period. */
  units: number;
}

/** Changes to a subject's details. What is left out stays. */
export interface ProfileUpdate {
  /** Values for the edge record; null removes one. They stay in the log, so put nothing personal here. */
  attributes?: Record<string, string | null> | undefined;
  /** Kept apart from the log, so that it can be erased. Empty text removes it. */
  email?: string | null | undefined;
  /** Who signs the subject in. */
  provider?: string | null | undefined;
}

/** A key's window of one minute. */
export interface RateLimit {
  /** The calls allowed in a window. */
  limit: number;
  /** The calls left in this one. */
  remaining: number;
  /** Until the next one. */
  reset_seconds: number;
}

/** One subscription, purchase, grant, block or default plan behind an answer. */
export interface Reason {
  /** Its newest events, newest first. */
  events: Array<EventRef>;
  /** Whether it applies at the time asked about. */
  in_force: boolean;
  /** The plan. */
  plan: string | null;
  /** The rule that ends it, such as `past_due_grace`; or `in_force`. */
  rule: string;
  /** The reason as a sentence. */
  sentence: string;
  /** Its id. */
  source_ref: string;
}

/** A page that is opened for one customer. */
export interface Redirect {
  /** Where to send them, at once. */
  url: string;
}

/** A reservation that `verify` has made. */
export interface ReservationRef {
  /** When it expires. */
  expires_at: string;
  /** What settles it. */
  id: string;
}

/** How a reservation that `verify` makes ends. */
export interface ReservationTerms {
  /** How long it lasts: a day at most. Default: 15 minutes. */
  expires_in_seconds?: number | null | undefined;
  /** Default: `release`. */
  on_expiry?: OnExpiry | null | undefined;
}

/** Holds so much of a meter, if enough is left. */
export interface Reserve {
  /** How much; at least 1. */
  amount: number;
  /** The endpoint that is called. */
  endpoint?: string | null | undefined;
  /** How long it lasts: a day at most. Default: 15 minutes. */
  expires_in_seconds?: number | null | undefined;
  /** The meter. */
  feature: string;
  /** The key that is used, whose caps it must fit. */
  key_id?: string | null | undefined;
  /** Default: `release`. */
  on_expiry?: OnExpiry | null | undefined;
  /** The resource that is used. */
  resource?: string | null | undefined;
  /** Makes it a block: more than `amount` is held, up to this and to a sixteenth of what is left. It takes no `on_expiry`. Unsettled, it is charged; or on a plan with overage, held until its period ends and never billed. */
  up_to?: number | null | undefined;
}

/** A block of a quota, which a service spends in its own process. */
export interface ReservedBlock {
  /** How much is held: from the request's `amount` to its `up_to`. */
  amount: number;
  /** How much of that would be overage. */
  overage: number;
  /** How long it may be spent, from the start of the second in which it was made. That ends with `expires_in_seconds`, the period, a cap's window, or the next known change in the subject's access or credits. */
  spendable_seconds: number;
}

/** A person at sign-in. */
export interface Resolution {
  /** Whether they administer it. */
  administrator: boolean;
  /** Their active features, the organisation's among them. */
  entitlements: Record<string, Value>;
  /** Where to buy, or to resume. */
  links: Record<string, string>;
  /** Whether they hold a seat. */
  member_status: MemberStatus | null;
  /** Their organisation. */
  organisation: string | null;
  /** Its state. */
  organisation_status: OrganisationStatus;
  /** What they may do now. */
  permissions: Array<string>;
  /** Their role. */
  role: string | null;
  /** Whether the organisation has no seat left to give. */
  seat_limit_reached: boolean;
  /** The person. */
  subject_id: string;
}

/** Replaces a key by a new one with the same settings. */
export interface Rotation {
  /** How long the old key goes on working. Default: a day. */
  overlap_seconds?: number | null | undefined;
}

/** A grant or a block. A block with neither a plan nor a feature withholds everything. */
export interface Ruling {
  /** Default: until it is ended. */
  ends_at?: string | null | undefined;
  /** The feature to give or withhold. */
  feature?: string | null | undefined;
  /** The plan to give or withhold. */
  plan?: string | null | undefined;
  /** Why; kept in the log for ever. */
  reason: string;
  /** Default: at once. */
  starts_at?: string | null | undefined;
  /** The value of a limit or a meter that is given. */
  value?: Value | null | undefined;
}

/** What a reservation really used. */
export interface Settlement {
  /** How much. 0 frees all of it, and more than was reserved is recorded even past the limit. */
  amount: number;
  /** What the call cost you, in millionths of a currency unit. */
  cost_micros?: number | null | undefined;
  /** The endpoint that was called. Default: the reservation's. */
  endpoint?: string | null | undefined;
  /** The key that was used, if the reservation named none. */
  key_id?: string | null | undefined;
  /** How long the call took. */
  latency_ms?: number | null | undefined;
  /** The resource that was used. Default: the reservation's. */
  resource?: string | null | undefined;
}

/** Whether an entitlement is in force. - `active`: In force. - `inactive`: Over, or not yet begun. - `revoked`: Blocked by an operator. */
export type Status = "active" | "inactive" | "revoked";

/** A subject's tier and active features. */
export interface Summary {
  /** The active features. */
  entitlements: Array<string>;
  /** Where to send the subject: pricing, the portal, the docs. */
  links?: Record<string, string> | undefined;
  /** Always `db`. */
  source: string;
  /** The subject. */
  subject_id: string;
  [other: string]: unknown;
}

/** A subject's meters. */
export interface Usage {
  /** Each limit against which something is allocated. */
  allocations?: Array<AllocationUsage> | undefined;
  /** The subject. */
  subject_id: string;
  /** Every meter of the catalog. */
  usage: Array<MeterUsage>;
}

/** Usage that already happened: at most 1,000 records, taken whole or not at all. */
export interface UsageBatch {
  /** The records. */
  records: Array<UsageRecord>;
}

/** The usage that shares one value of the dimension. */
export interface UsageGroup {
  /** With corrections. */
  amount: number;
  cost_micros: number;
  feature: string;
  /** Null for usage that did not say. */
  group: string | null;
  latency_ms_mean: number | null;
  latency_ms_p95: number | null;
  /** How many records. One of amount 0 is no call of its own, and counts only by `cost` and by `latency`. */
  records: number;
}

/** One page of a list. */
export interface UsageGroupPage {
  /** The rows. */
  data: Array<UsageGroup>;
  /** What gives the next page. None on the last. */
  next_cursor: string | null;
}

/** Usage that already happened. It is recorded even past the limit. */
export interface UsageRecord {
  /** How much. With 0, it only adds its cost and latency to a call that is counted already. */
  amount: number;
  /** When; it counts in that time's period. Default: now. */
  at?: string | null | undefined;
  /** What the calls cost you, in millionths of a currency unit. */
  cost_micros?: number | null | undefined;
  /** The endpoint that was called. */
  endpoint?: string | null | undefined;
  /** The meter. */
  feature: string;
  /** Another record of this subject with the same id is passed over, for at least 35 days. */
  id?: string | null | undefined;
  /** The key that was used. */
  key_id?: string | null | undefined;
  /** How long the call took. */
  latency_ms?: number | null | undefined;
  /** The resource that was used. */
  resource?: string | null | undefined;
  /** Who used it. */
  subject_id: string | number | bigint;
}

/** A feature's value. */
export type Value = true | number | "unlimited";

/** Asks whether a key may make a call. */
export interface Verify {
  /** Default: `read`. */
  action?: KeyAction | null | undefined;
  /** How much of the meter. Default: 1. */
  cost?: number | null | undefined;
  /** Recorded with the usage. */
  endpoint?: string | null | undefined;
  /** The feature that the call needs. A meter is used up. */
  feature?: string | null | undefined;
  /** The end user's key. */
  key: string;
  /** Reserves `cost` of the meter, to be settled later, and does not use it up. `{}` takes the defaults. */
  reserve?: ReservationTerms | null | undefined;
  /** The resource that the call is about. */
  resource?: string | null | undefined;
}

/** When a cap's window opens. - `clock`: By the clock, in UTC. Weeks begin on Monday. - `first_use`: At the first use after the last window closed. */
export type WindowStart = "clock" | "first_use";

/** The answer to a write. */
export interface WrittenAdmission {
  /** The answer. */
  allowed: boolean;
  /** The write's position in the log. A read that carries it as `min_seq` sees the write. */
  seq: number;
}

/** The answer to a write. */
export interface WrittenAllocated {
  /** Whether it is now as was asked. Otherwise nothing has changed. */
  allowed: boolean;
  /** Why. */
  code: Code;
  /** After a removal: how much the allocation held. None: there was none of that name. */
  freed?: number | null | undefined;
  /** With `quota_exceeded`: `allowance`. */
  limited_by?: string | null | undefined;
  /** With a refusal: where to send the subject. */
  links?: Record<string, string> | undefined;
  /** What is left of the limit. None: unlimited. */
  remaining: number | null;
  /** The write's position in the log. A read that carries it as `min_seq` sees the write. */
  seq: number;
}

/** The answer to a write. */
export interface WrittenBilling {
  /** The Stripe customer that Checkout and the portal use. */
  customer_id: string | null;
  /** Why. */
  end_reason: EndReason | null;
  /** When the plan ends if nothing else happens; or when it ended. */
  ends_at: string | null;
  /** Whether any of its subscriptions has had a trial. */
  had_trial: boolean;
  /** The plans in force from any source, less the default ones. */
  plans: Array<string>;
  /** When the next period begins, if one will. */
  renews_at: string | null;
  /** The write's position in the log. A read that carries it as `min_seq` sees the write. */
  seq: number;
  /** Of its own subscriptions and purchases. A grant or a seat does not change it. */
  status: BillingStatus;
  /** The subject. */
  subject_id: string;
  /** Whether Stripe still runs a subscription to an ordinary plan, paid or not. Checkout then sells no other. */
  subscribed: boolean;
  /** Its subscriptions, the ended ones too. */
  subscriptions: Array<BillingSubscription>;
}

/** The answer to a write. */
export interface WrittenConsumed {
  /** Whether all of it was taken. Otherwise none was. */
  allowed: boolean;
  /** Why. */
  code: Code;
  /** With `quota_exceeded`: a cap's name, `allowance` or `overage_max`. */
  limited_by?: string | null | undefined;
  /** With a refusal: where to send the subject. */
  links?: Record<string, string> | undefined;
  /** What is left of the meter, or of the cap that refused the call. None: unlimited. */
  remaining: number | null;
  /** When the meter resets, or the limit that refused the call. */
  resets_at: string | null;
  /** The write's position in the log. A read that carries it as `min_seq` sees the write. */
  seq: number;
}

/** The answer to a write. */
export interface WrittenGroupInfo {
  /** Its name. */
  name: string;
  /** Its resources, sorted. */
  resources: Array<string>;
  /** The write's position in the log. A read that carries it as `min_seq` sees the write. */
  seq: number;
}

/** The answer to a write. */
export interface WrittenIssuedKey {
  /** When it was made. */
  created_at: string;
  /** When it stops working. */
  expires_at: string | null;
  /** The only features that it may use. Left out if it has all of its subject's. */
  features?: Array<string> | null | undefined;
  /** The groups that it reads. */
  groups: Array<string>;
  /** Its id. */
  id: string;
  /** The key, this once. A repeat of the request gives null. */
  key: string | null;
  /** Its last four characters. */
  last4: string | null;
  /** When a server last accepted it, to within a minute. */
  last_used_at: string | null;
  /** A label for people. */
  name: string;
  /** Its own rate limit, which overrides the plan's and the catalog's. */
  rate_limit_per_min: number | null;
  /** When it was revoked. */
  revoked_at: string | null;
  /** The write's position in the log. A read that carries it as `min_seq` sees the write. */
  seq: number;
  /** Whether it works. */
  status: KeyStatus;
  /** Whose it is. */
  subject_id: string;
  /** The resources that it may write, while it can read them. */
  write: Array<string>;
}

/** The answer to a write. */
export interface WrittenKeyInfo {
  /** When it was made. */
  created_at: string;
  /** When it stops working. */
  expires_at: string | null;
  /** The only features that it may use. Left out if it has all of its subject's. */
  features?: Array<string> | null | undefined;
  /** The groups that it reads. */
  groups: Array<string>;
  /** Its id. */
  id: string;
  /** Its last four characters. */
  last4: string | null;
  /** When a server last accepted it, to within a minute. */
  last_used_at: string | null;
  /** A label for people. */
  name: string;
  /** Its own rate limit, which overrides the plan's and the catalog's. */
  rate_limit_per_min: number | null;
  /** When it was revoked. */
  revoked_at: string | null;
  /** The write's position in the log. A read that carries it as `min_seq` sees the write. */
  seq: number;
  /** Whether it works. */
  status: KeyStatus;
  /** Whose it is. */
  subject_id: string;
  /** The resources that it may write, while it can read them. */
  write: Array<string>;
}

/** The answer to a write. */
export interface WrittenMemberInfo {
  /** Whether they administer it. */
  administrator: boolean;
  /** What they were given beyond their role's, whether or not it is in force. */
  own_permissions: Array<string>;
  /** What they may do now. */
  permissions: Array<string>;
  /** Their role. */
  role: string | null;
  /** The write's position in the log. A read that carries it as `min_seq` sees the write. */
  seq: number;
  /** Whether they hold a seat. */
  status: MemberStatus;
  /** The person. */
  subject_id: string;
}

/** The answer to a write. */
export interface WrittenNamed {
  /** Its id. */
  id: string;
  /** The write's position in the log. A read that carries it as `min_seq` sees the write. */
  seq: number;
}

/** The answer to a write. */
export interface WrittenRecorded {
  /** How many were passed over, since their ids were taken. */
  duplicates: number;
  /** How many records were logged. */
  recorded: number;
  /** The write's position in the log. A read that carries it as `min_seq` sees the write. */
  seq: number;
}

/** The answer to a write. */
export interface WrittenReserved {
  /** Whether all of it is held. Otherwise none is. */
  allowed: boolean;
  /** With `up_to`, if it is allowed. */
  block?: ReservedBlock | null | undefined;
  /** Why. */
  code: Code;
  /** When it expires. None with a refusal. */
  expires_at: string | null;
  /** What settles it. None with a refusal. */
  id: string | null;
  /** With `quota_exceeded`: a cap's name, `allowance` or `overage_max`. */
  limited_by?: string | null | undefined;
  /** With a refusal: where to send the subject. */
  links?: Record<string, string> | undefined;
  /** What is left of the meter, or of the cap that refused it. None: unlimited. */
  remaining: number | null;
  /** When the meter resets, or the limit that refused it. */
  resets_at: string | null;
  /** The write's position in the log. A read that carries it as `min_seq` sees the write. */
  seq: number;
}

/** The answer to a write. */
export interface WrittenSettled {
  /** What was charged for it. */
  amount: number;
  /** The reservation. */
  id: string;
  /** The write's position in the log. A read that carries it as `min_seq` sees the write. */
  seq: number;
}

/** The answer to a write. */
export interface WrittenVerdict {
  /** Why. */
  code: Code;
  /** When the key expires. */
  expires_at: string | null;
  /** The key. */
  key_id: string | null;
  /** With `quota_exceeded`: a cap's name, `allowance` or `overage_max`. */
  limited_by?: string | null | undefined;
  /** With a refusal: where to send the subject. */
  links?: Record<string, string> | undefined;
  /** The key's rate limit, if it has one. */
  rate_limit?: RateLimit | null | undefined;
  /** What is left of the meter, or of the cap that refused the call. None: unlimited, or no meter was named. */
  remaining: number | null;
  /** The reservation that was asked for, if the call may go ahead. */
  reservation?: ReservationRef | null | undefined;
  /** When the meter resets, or the limit that refused the call. */
  resets_at: string | null;
  /** With `rate_limited` and `quota_exceeded`: how long to wait. */
  retry_after_seconds?: number | null | undefined;
  /** The write's position in the log. A read that carries it as `min_seq` sees the write. */
  seq: number;
  /** The key's subject. */
  subject_id: string | null;
  /** The `tier` label of the subject's tier. */
  tier: string | null;
  /** Whether the call may go ahead. */
  valid: boolean;
}
