"""Where alerts come from: Kafka brokers and watched folders."""
