from qwdr.cli import options


def command(port: options.Port = 1883, host: options.Host = "127.0.0.1") -> None:
    """Run the embedded MQTT broker, which lets anyone in who can reach it."""
    from qwdr_broker.embedded import free_port, serve_amqtt
    from qwdr_broker.mqtt import run_loop

    run_loop(serve_amqtt(host, port or free_port()))
