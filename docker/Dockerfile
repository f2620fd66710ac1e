# From the top of the checkout: docker build -f docker/Dockerfile -t fxto .
FROM debian:13-slim
WORKDIR /opt/fxto

COPY docker/install.sh docker/
RUN bash docker/install.sh system

COPY . .
RUN bash docker/install.sh project

USER fxto
ENV PATH=/opt/fxto/.venv/bin:$PATH LANG=C.UTF-8
CMD ["make", "demo"]
