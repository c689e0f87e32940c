// @supabase/stripe-sync-engine: checks a webhook's signature and mirrors its object. It is set never to call Stripe.
const { StripeSync, runMigrations } = require("@supabase/stripe-sync-engine");
const { databaseUrl, serve } = require("./serve.cjs");

runMigrations({ databaseUrl, schema: "stripe" }).then(() => {
  const sync = new StripeSync({
    poolConfig: { connectionString: databaseUrl, max: 16 },
    schema: "stripe",
    stripeSecretKey: "sk_test_unused",
    stripeWebhookSecret: process.env.WEBHOOK_SECRET,
    autoExpandLists: false,
    backfillRelatedEntities: false,
  });
  serve(async (body, headers) => {
    await sync.processWebhook(body, headers["stripe-signature"]);
    return { ok: true };
  });
});
