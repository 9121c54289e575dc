"""What every layer shares: arrays, the rule table, batches and trees."""
